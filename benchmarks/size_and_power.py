"""How often each hypothesis test rejects at the 5% level, on data that meets its hypothesis and on data that does not.

python benchmarks/size_and_power.py [--rows 200] [--datasets 1000] [--replicates 199]
"""

import argparse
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


def rejection_rate(test, copula, tie, rows, datasets):
    samples = np.asarray(copula.sample(jax.random.key(0), (datasets, rows)), float)
    return np.mean([test(jax.random.key(1 + k), tie(u)).p_value <= LEVEL + 1e-6 for k, u in enumerate(samples)])


def main(rows, datasets, replicates):
    error = np.sqrt(LEVEL * (1 - LEVEL) / datasets)
    print(f"{datasets} data sets of {rows} rows, {replicates} replicates; a size has standard error {error:.3f}")
    print(f"{'test':<17}{'data':<9}{'size':>7}{'power':>7}")
    for name, (test, *copulas) in scenarios().items():
        for kind, tie in TIES.items():
            size, power = (
                rejection_rate(partial(test, replicates=replicates), c, tie, rows, datasets) for c in copulas
            )
            print(f"{name:<17}{kind:<9}{size:>7.3f}{power:>7.3f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    for option, default in {"rows": 200, "datasets": 1000, "replicates": 199}.items():
        parser.add_argument(f"--{option}", type=int, default=default)
    main(**vars(parser.parse_args()))
