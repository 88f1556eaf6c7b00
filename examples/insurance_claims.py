"""Simulated claims and their expenses. A claim that reaches its policy's limit is only known to exceed it."""

import jax
import numpy as np

import jaxcop as jc


def main():
    truth = jc.Joint(jc.Gumbel(1.5), [jc.margins.Lomax(1.5, 15_000), jc.margins.Lomax(2.5, 15_000)])
    claims = np.asarray(truth.sample(jax.random.key(0), 2000))
    limits = np.stack([np.resize([20_000, 50_000, 100_000], len(claims)), np.full(len(claims), np.inf)], -1)
    paid, censored = np.minimum(claims, limits), claims >= limits

    start = jc.Joint(jc.Gumbel(1.1), [jc.margins.Lomax(2, 1), jc.margins.Lomax(2, 1)])
    result = jc.fit(start, paid, censored=censored)
    print(
        f"{censored.sum()} claims reached their limit. The truth is theta 1.5, and claim shape 1.5.", result, sep="\n\n"
    )
    return result


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
