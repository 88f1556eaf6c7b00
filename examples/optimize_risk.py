"""Minimise a portfolio's expected shortfall through samples, then ask how the risk depends on the copula."""

import jax
import jax.numpy as jnp
import optax
from jax.scipy.special import ndtri

import jaxcop as jc

LEVEL, DRAWS = 0.05, 2**13
VOLATILITY = (1.0, 1.5, 2.0)


def expected_shortfall(logits, threshold, theta, key):
    """An upper bound that is tight at the best threshold, the value at risk (Rockafellar and Uryasev 2000)."""
    returns = ndtri(jc.Clayton(theta, dim=3).sample(key, DRAWS)) * jnp.array(VOLATILITY)
    loss = -returns @ jax.nn.softmax(logits)
    return threshold + jnp.maximum(loss - threshold, 0).mean() / LEVEL


@jax.jit
def optimize(theta, key):
    optimizer, start = optax.adam(0.05), (jnp.zeros(3), jnp.ones(()))

    def step(state, key):
        choice, inner = state
        gradient = jax.grad(lambda choice: expected_shortfall(*choice, theta, key))(choice)
        updates, inner = optimizer.update(gradient, inner)
        return (optax.apply_updates(choice, updates), inner), None

    return jax.lax.scan(step, (start, optimizer.init(start)), jax.random.split(key, 150))[0][0]


def main():
    train_key, test_key = jax.random.split(jax.random.key(0))
    risk_and_slope, theta = jax.jit(jax.value_and_grad(expected_shortfall, 2)), 0.3
    logits, threshold = optimize(theta, train_key)
    risk, slope = risk_and_slope(logits, threshold, theta, test_key)
    equal, _ = risk_and_slope(0 * logits, threshold, theta, test_key)
    print(f"weights {jax.nn.softmax(logits).round(2)}: shortfall {risk:.3f}, against {equal:.3f} for equal weights")
    print(f"d(shortfall)/d(theta) = {slope:.3f}")
    return float(risk), float(equal), float(slope)


if __name__ == "__main__":
    main()
