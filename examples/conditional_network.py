"""A network predicts each row's dependence from a covariate."""

import jax
import jax.numpy as jnp
import optax

import jaxcop as jc

# Any real output of the network is a valid copula.
_, to_copula = jc.unconstrain(jc.Clayton(1.0))


def predict(weights, covariate):
    hidden = jnp.tanh(covariate[:, None] * weights["in"] + weights["bias"])
    return to_copula(hidden @ weights["out"])


def true_theta(covariate):
    return 0.5 + 4 * jnp.exp(-2 * covariate**2)


@jax.jit
def train(key, covariate, u):
    first, second = jax.random.normal(key, (2, 16))
    weights, optimizer = {"in": first, "bias": second, "out": jnp.full((16, 1), 0.01)}, optax.adam(0.02)

    def step(state, _):
        weights, inner = state
        gradient = jax.grad(lambda w: -predict(w, covariate).log_prob(u).mean())(weights)
        updates, inner = optimizer.update(gradient, inner)
        return (optax.apply_updates(weights, updates), inner), None

    return jax.lax.scan(step, (weights, optimizer.init(weights)), length=300)[0][0]


def main():
    data_key, weight_key = jax.random.split(jax.random.key(0))
    covariate = jnp.linspace(-2, 2, 3000)
    weights = train(weight_key, covariate, jc.Clayton(true_theta(covariate)).sample(data_key))

    grid = jnp.linspace(-1.5, 1.5, 7)
    found, true = jc.kendall_tau(predict(weights, grid)), jc.kendall_tau(jc.Clayton(true_theta(grid)))
    for row in zip(grid, found, true, strict=True):
        print("covariate {:5.2f}   predicted tau {:.3f}   true tau {:.3f}".format(*row))
    return found, true


if __name__ == "__main__":
    main()
