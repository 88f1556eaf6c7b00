"""Learn a transformation of the data by the gradient of a fit that comes after it.

Two sensors share one lower-tailed cause, but the second also picks up a measured disturbance. The share of it to
subtract is learned by making the fitted copula as strong as it can be.
"""

import jax
import jax.numpy as jnp
import numpy as np
from scipy import stats

import jaxcop as jc

LEAK, ROWS = 0.8, 1000


def main(steps=25):
    signals = stats.norm.ppf(jc.Clayton(3.0).sample(jax.random.key(0), ROWS))
    disturbance = np.random.default_rng(0).normal(size=ROWS)
    readings = signals + np.outer(disturbance, [0, LEAK])

    def strength(share):
        cleaned = readings - jnp.outer(disturbance, jnp.array([0, share]))
        u = jax.scipy.special.ndtr((cleaned - cleaned.mean(0)) / cleaned.std(0))
        return jnp.log(jc.fit(jc.Clayton(1.0), u, margins="uniform", stderr=False).copula.theta)

    share, step = 0.0, jax.jit(jax.value_and_grad(strength))
    for _ in range(steps):
        log_theta, slope = step(share)
        share += 0.1 * float(slope)
    print(f"share {share:.3f} (truly {LEAK}), theta {np.exp(log_theta):.2f} (truly 3)")
    return share


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    main()
