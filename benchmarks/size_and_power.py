"""How often each hypothesis test rejects at the 5% level, on data that meets its hypothesis and on data that does not.

python benchmarks/size_and_power.py [--rows 200] [--datasets 1000] [--replicates 199] [--only TEXT]
"""

import argparse
import re
from functools import partial

import jax
import numpy as np
from scipy.special import ndtri

import jaxcop as jc

LEVEL = 0.05
TIES = {
    "no ties": lambda u: u,
    "rounded": lambda u: np.stack([u[:, 0], np.round(4 * ndtri(u[:, 1]))], -1),  # the largest tie holds 10%
    "ordinal": lambda u: np.stack([np.digitize(u[:, 0], [0.3, 0.6, 0.9]), np.digitize(u[:, 1], [0.2, 0.6, 0.8])], -1),
}


def scenarios():
    """Each test, with a copula that meets its hypothesis and one that does not."""
    gumbel, clayton = jc.Gumbel.from_tau(0.5), jc.Clayton.from_tau(0.5)
    return {
        "fit to Gumbel": (lambda key, x, **options: jc.goodness_of_fit(key, jc.Gumbel, x, **options), gumbel, clayton),
        "independence": (jc.independence_test, jc.Independence(), jc.Gaussian(0.25)),
        "exchangeability": (jc.exchangeability_test, gumbel, jc.MarshallOlkin(0.4, 0.9)),
        "radial symmetry": (jc.radial_symmetry_test, jc.Gaussian.from_tau(0.5), clayton),
    }


def censor(kind, key, u):
    """The recorded values and their flags. About 25% of the first column is censored, or 33% of both at one point."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    if kind == "limits":
        limits = np.stack([rng.choice([0.5, 0.75, 1], len(u)), np.ones(len(u))], -1)
    else:
        limits = np.sqrt(rng.random((len(u), 1)))
    return np.minimum(u, limits), u > limits


def censored_fit(kind, key, u, replicates):
    x, flags = censor(kind, key, u)
    return jc.goodness_of_fit(key, jc.Gumbel, x, censored=flags, replicates=replicates)


def comparison(first, second, kind, key, u, replicates):
    """Vuong's test, which has no replicates. A Tawn copula keeps its asymmetry."""
    x, flags = censor(kind, key, u) if kind == "common" else (u, None)
    fixed = ["psi1", "psi2"] if isinstance(first, jc.Tawn) else []
    fits = (jc.fit(c, x, censored=flags, fixed=fixed, stderr=False) for c in (first, second))
    return jc.vuong_test(*fits, x, censored=flags)


def cases():
    """For each test and kind of data: a function of the key and uniforms, a copula for size, and one for power."""
    gumbel, gaussian = jc.Gumbel.from_tau(0.5), jc.Gaussian.from_tau(0.5)

    def tied(test, kind):
        return lambda key, u, replicates: test(key, TIES[kind](u), replicates=replicates)

    def by_multipliers(key, x, replicates):
        return jc.goodness_of_fit(key, jc.Gumbel, x, bootstrap="multiplier", replicates=replicates)

    for name, (test, *copulas) in (scenarios() | {"multiplier fit": (by_multipliers, gumbel, gaussian)}).items():
        for kind in TIES:
            yield name, kind, tied(test, kind), *copulas
    for kind in ("limits", "common"):
        yield "censored fit", kind, partial(censored_fit, kind), gumbel, gaussian
    for kind in ("no ties", "rounded"):
        yield "extreme value", kind, tied(jc.extreme_value_test, kind), gumbel, jc.Frank.from_tau(0.5)
    # By symmetry, a family and its mirror image are equally far from a copula that is its own mirror image.
    tawns = jc.Tawn(3.0, 0.5, 1.0), jc.Tawn(3.0, 1.0, 0.5)
    mirrored = partial(comparison, jc.Gumbel, jc.rotate(gumbel, 180))
    yield "Vuong", "no ties", partial(mirrored, "no ties"), gaussian, gumbel
    yield "Vuong", "common", partial(comparison, *tawns, "common"), jc.Mixture(tawns, [0.5, 0.5]), tawns[0]
    nested = partial(comparison, jc.Gaussian, jc.Independence, "no ties")
    yield "Vuong", "nested", nested, jc.Independence(), jc.Gaussian(0.4)


def rejection_rate(test, copula, rows, datasets):
    samples = np.asarray(copula.sample(jax.random.key(0), (datasets, rows)), float)
    return np.mean([test(jax.random.key(1 + k), u).p_value <= LEVEL + 1e-6 for k, u in enumerate(samples)])


def main(rows, datasets, replicates, only):
    error = np.sqrt(LEVEL * (1 - LEVEL) / datasets)
    print(f"{datasets} data sets of {rows} rows, {replicates} replicates; a size has standard error {error:.3f}")
    print(f"{'test':<17}{'data':<9}{'size':>7}{'power':>7}")
    for name, kind, test, *copulas in cases():
        if re.search(only, f"{name} {kind}"):
            size, power = (rejection_rate(partial(test, replicates=replicates), c, rows, datasets) for c in copulas)
            print(f"{name:<17}{kind:<9}{size:>7.3f}{power:>7.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"rows": 200, "datasets": 1000, "replicates": 199}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    parser.add_argument("--only", default="", help="a regular expression for the lines to run")
    main(**vars(parser.parse_args()))
