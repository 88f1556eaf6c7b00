"""How often 95% intervals cover the truth, for each estimator: `python -m benchmarks.coverage`."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcop as jc
from benchmarks.timing import table

ROWS, REPLICATES, BATCH = 500, 2000, 100


def coverage(truth, estimate):
    """`estimate(x, key)` fits one sample; the first leaf of the copula is the parameter watched."""

    def covered(key):
        sample_key, noise_key = jax.random.split(key)
        result = estimate(truth.sample(sample_key, ROWS), noise_key)
        true, found, error = (jax.tree.leaves(model)[0].ravel() for model in (truth, result.model, result.stderr))
        return (jnp.abs(found - true) < 1.959964 * error)[min(1, true.size - 1)]

    keys = jax.random.split(jax.random.key(0), (REPLICATES // BATCH, BATCH))
    return np.mean(list(map(jax.jit(jax.vmap(covered)), keys)))


def censored_fit(x, key):
    limits = 1.5 * jax.random.uniform(key, x.shape)
    return jc.fit(jc.Clayton, jnp.minimum(x, limits), censored=x > limits)


def main():
    jax.config.update("jax_enable_x64", True)
    gumbel, shocks = jc.Gumbel(2.0), jc.CuadrasAuge(0.5)
    joint = jc.Joint(gumbel, [jc.margins.Normal(), jc.margins.Exponential(1.0)])
    cases = {
        "likelihood on ranks, Gumbel 2": (gumbel, lambda x, _: jc.fit(jc.Gumbel, x)),
        "likelihood on ranks, Gaussian 0.5": (jc.Gaussian(0.5), lambda x, _: jc.fit(jc.Gaussian, x)),
        "likelihood with known margins, Gumbel 2": (gumbel, lambda x, _: jc.fit(jc.Gumbel, x, margins="uniform")),
        "likelihood on ranks, a third censored, Clayton 2": (jc.Clayton(2.0), censored_fit),
        "joint likelihood, Gumbel 2": (joint, lambda x, _: jc.fit(joint, x)),
        "two stages, Gumbel 2": (joint, lambda x, _: jc.fit(joint, x, method="two_stage")),
        "tau, Gumbel 2": (gumbel, lambda x, _: jc.fit(jc.Gumbel, x, method="tau")),
        "rho, Frank 5": (jc.Frank(5.0), lambda x, _: jc.fit(jc.Frank, x, method="rho")),
        "beta, Gumbel 2": (gumbel, lambda x, _: jc.fit(jc.Gumbel, x, method="beta")),
        "least squares, Cuadras-Augé 0.5": (shocks, lambda x, _: jc.fit(jc.CuadrasAuge, x)),
    }
    print(f"{REPLICATES} samples of {ROWS} rows; each figure is good to about ±1%.\n")
    print(table(["Estimator", "Coverage"], ([name, f"{coverage(*case):.1%}"] for name, case in cases.items())))


if __name__ == "__main__":
    main()
