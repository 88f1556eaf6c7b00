"""Which model of many variables predicts best? Fit each to half of the rows, and score it on the other half.

Pass a CSV file of your own, or it simulates the returns of six stocks in two sectors that crash together.
"""

import sys

import jax
import numpy as np

import jaxcop as jc
from jaxcop import correlations


def simulated_returns(rows=4000):
    """A skew t. With a quarter of the rows, the noise in its 22 estimates would outweigh being the true family."""
    rng = np.random.default_rng(0)
    market, sectors = rng.normal(size=(rows, 1)), rng.normal(size=(rows, 2)).repeat(3, 1)
    shocks = 0.6 * market + 0.5 * sectors + 0.5 * rng.normal(size=(rows, 6)) - 0.9 * np.abs(rng.normal(size=(rows, 1)))
    return shocks / np.sqrt(rng.chisquare(5, (rows, 1)) / 5)


def fitters(dim):
    return {
        "Gaussian, exchangeable": lambda u: jc.fit(jc.Gaussian(correlations.Exchangeable(0.0, dim)), u, stderr=False),
        "Gaussian, rank 2": lambda u: jc.fit(jc.Gaussian(correlations.LowRank(np.zeros((dim, 2)))), u, stderr=False),
        "t, rank 2": lambda u: jc.fit(jc.StudentT(correlations.LowRank(np.zeros((dim, 2))), 8.0), u, stderr=False),
        "Skew t": lambda u: jc.fit(jc.SkewT, u, stderr=False),
        "Nested Gumbel": lambda u: jc.select_nested(u, jc.Gumbel),
        "One factor, lower tails": lambda u: jc.fit(jc.Factor([jc.rotate(jc.Gumbel(1.5), 180)] * dim), u, stderr=False),
        "Vine": jc.select_vine,
    }


def main(x=None, names=None):
    u = np.asarray(jc.pseudo_observations(simulated_returns() if x is None else x))
    scores = {}
    print(f"{'':26}parameters   held-out log-likelihood of a row")
    for name, fitter in fitters(u.shape[1]).items():
        if names is None or name in names:
            result = fitter(u[::2])
            scores[name] = float(np.mean(result.copula.log_prob(u[1::2])))
            print(f"{name:26}{result.num_parameters:10.0f}   {scores[name]:.3f}")
    return scores


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main(np.loadtxt(sys.argv[1], delimiter=",", skiprows=1) if sys.argv[1:] else None)
