"""Learn an Archimedean generator from data. A mixture of frailties is a copula whatever its parameters."""

import jax
import numpy as np

import jaxcop as jc


def main():
    truth = jc.Frank(6.0)
    x = truth.sample(jax.random.key(0), 2000)
    start = jc.FrailtyMixture(np.full(7, 1 / 7), np.geomspace(0.1, 10, 7))
    result = jc.fit(start, x, stderr=False, max_steps=100)

    grid = np.stack(np.meshgrid(*[np.linspace(0, 1, 21)] * 2), -1)
    distance = float(np.abs(result.copula.cdf(grid) - truth.cdf(grid)).max())
    print(f"log-likelihood {result.log_likelihood:.1f}; the true copula's is {truth.log_prob(x).sum():.1f}")
    print(f"largest difference between the cdfs {distance:.4f}")
    return distance


if __name__ == "__main__":
    main()
