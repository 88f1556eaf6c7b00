"""The public calls beyond a copula's own methods, each as a function of rows in the unit square."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

import jaxcop as jc

M = jc.margins
ROWS = 48


def rows():
    scores = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], ROWS)
    return jnp.asarray((scores.argsort(0).argsort(0) + 1) / (ROWS + 1))


def key():
    return jax.random.key(0)


def gumbel(u):
    return jc.Gumbel(1.5 + u.mean())


def joint(u):
    return jc.Joint(gumbel(u), [M.Gamma(2.0), M.Poisson(3.0)])


def fitted(model, x, **options):
    result = jc.fit(model, x, **options)
    return result.model, result.stderr, result.aic


def margin_calls(make):
    def call(u):
        margin = make(1 + u.mean())
        x = margin.icdf(u[:, 0])
        slopes = jax.grad(lambda a: make(a).log_prob(x).sum() + make(a).cdf(x).sum())(1 + u.mean())
        return x, margin.survival(x), margin.sample(key(), 3), slopes

    return call


def measure_calls(measure):
    return lambda u: (measure(jc.Empirical(u)), jax.value_and_grad(lambda a: measure(jc.Plackett(a)))(3 + u.mean()))


MARGINS = {
    "Bernoulli": lambda a: M.Bernoulli(a / 3),
    "Empirical": lambda a: M.Empirical(a * jnp.arange(5.0)),
    "Exponential": M.Exponential,
    "Gamma": M.Gamma,
    "GeneralizedExtremeValue": lambda a: M.GeneralizedExtremeValue(shape=a / 9),
    "LogNormal": M.LogNormal,
    "Lomax": M.Lomax,
    "Normal": M.Normal,
    "Poisson": M.Poisson,
    "StudentT": M.StudentT,
    "Uniform": lambda a: M.Uniform(0.0, a),
    "Weibull": M.Weibull,
}
MEASURES = (
    *(jc.kendall_tau, jc.spearman_rho, jc.blomqvist_beta, jc.gini_gamma, jc.spearman_footrule, jc.gideon_hollister),
    *(jc.schweizer_wolff_sigma, jc.hoeffding_phi, jc.sup_distance, jc.chatterjee_xi),
)
EVERYDAY = {
    "from_tau": lambda u: (jc.Clayton.from_tau(u.mean()), jc.Frank.from_tau(u.mean())),
    "fit": lambda u: fitted(jc.Gumbel, u),
    "Joint": lambda u: (joint(u).log_prob(joint(u).sample(key(), 4)), joint(u).cdf(u)),
    "kendall_tau": measure_calls(jc.kendall_tau),
}
OTHERS = {
    "from_rho": lambda u: [family.from_rho(u.mean()) for family in (jc.Joe, jc.Plackett)],
    "pseudo_observations": jc.pseudo_observations,
    "fit StudentT": lambda u: fitted(jc.StudentT(0.3, 4.0), u, fixed="df", margins="uniform"),
    "fit Clayton": lambda u: fitted(jc.Clayton, u * jnp.array([[1.0, -1.0]])),
    "fit BB1": lambda u: fitted(jc.BB1, u),
    "fit by tau": lambda u: (fitted(jc.Gaussian, u, method="tau"), fitted(jc.Frank, u, method="tau")),
    "fit by rho": lambda u: fitted(jc.Frank, u, method="rho"),
    "fit by beta": lambda u: fitted(jc.Frank, u, method="beta"),
    "fit by least squares": lambda u: fitted(jc.CuadrasAuge, u),
    "fit with weights": lambda u: fitted(jc.Frank, u, weights=1 + u[:, 0]),
    "fit censored": lambda u: fitted(jc.Frank, u, censored=u > 0.9),
    "fit intervals": lambda u: fitted(jc.Gaussian, u, upper=jnp.where(u > 0.8, 1, u), margins="uniform"),
    "fit by optax": lambda u: fitted(jc.Frank, u, optimizer=optax.adam(0.1), max_steps=200),
    "fit by L-BFGS": lambda u: fitted(jc.Gaussian, jnp.hstack([u, jnp.roll(u, 1, 0), jnp.roll(u, 2, 0)])),
    "fit a mixture": lambda u: fitted(jc.Mixture([jc.Frank(1.0), jc.Gumbel(2.0)], [0.5, 0.5]), u),
    "fit a Joint": lambda u: fitted(jc.Joint(jc.Frank(1.0), [M.Normal(), M.Gamma(2.0)]), u),
    "fit in two stages": lambda u: fitted(jc.Joint(jc.Frank(1.0), [M.Normal(), M.Weibull(2.0)]), u, method="two_stage"),
    "fit a chain": lambda u: fitted(jc.MarkovChain(jc.Frank(1.0)), u[:, 0]),
    "bootstrap": lambda u: jc.bootstrap(key(), jc.Frank, u, replicates=3).model,
    "goodness_of_fit": lambda u: jc.goodness_of_fit(key(), jc.Frank, u, replicates=3),
    "independence_test": lambda u: jc.independence_test(key(), u, replicates=3),
    "exchangeability_test": lambda u: jc.exchangeability_test(key(), u, replicates=3),
    "radial_symmetry_test": lambda u: jc.radial_symmetry_test(key(), u, replicates=3),
    "log_likelihood": lambda u: jc.log_likelihood(gumbel(u), u, jnp.where(u > 0.8, 1, u)),
    "Joint given": lambda u: (joint(u).sample(key(), 4, given={1: 2.0}), joint(u).survival(u)),
    "MarkovChain": lambda u: (c := jc.MarkovChain(gumbel(u), M.Normal())).log_prob(c.sample(key(), 5)),
    "check": lambda u: jc.check(gumbel(u), grid=4, refine=True),
    "grid_volumes": lambda u: (jc.grid_volumes(gumbel(u), 4), jc.validity_penalty(gumbel(u))),
    "dependence_properties": lambda u: jc.dependence_properties(gumbel(u)),
    "is_more_concordant": lambda u: jc.is_more_concordant(gumbel(u), jc.Frank(1.0)),
    "concordance": lambda u: jc.concordance(gumbel(u), jc.Frank(1.0)),
    "tail_dependence": lambda u: [jc.tail_dependence(c) for c in (gumbel(u), jc.from_cdf(jnp.min), jc.Empirical(u))],
    "kendall_distribution": lambda u: [jc.kendall_distribution(c, u[:2, 0]) for c in (gumbel(u), jc.Plackett(2.0))],
    "lp_distance": lambda u: [jc.lp_distance(c, 3) for c in (gumbel(u), jc.Empirical(u))],
    "three dimensions": lambda u: [m(jc.Frank(1 + u.mean(), 3)) for m in (jc.kendall_tau, jc.spearman_rho)],
    "five dimensions": lambda u: jc.StudentT(0.5 + 0.5 * np.eye(5), 4.0).cdf(jnp.full(5, u.mean())),
    "sum_bounds": lambda u: [f(M.Normal(), M.Gamma(2.0), u[0]) for f in (jc.sum_bounds, jc.value_at_risk_bounds)],
    "maximum_cdf": lambda u: [f(gumbel(u), [M.Normal()] * 2, u[0]) for f in (jc.maximum_cdf, jc.minimum_cdf)],
    "quantile_regression": lambda u: jc.quantile_regression(gumbel(u), u[:, 0]),
    "copula_integral": lambda u: jc.copula_integral(gumbel(u), u, [0, 0.3, 0.4, 1]),
    **{measure.__name__: measure_calls(measure) for measure in MEASURES[1:]},
    **{f"margin {name}": margin_calls(make) for name, make in MARGINS.items()},
}
