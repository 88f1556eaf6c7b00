"""The beta distribution's tails, in log space and differentiable in both shapes to every order.

JAX's `betainc` underflows, and has no derivative in either. Each function takes x and y = 1 − x, both positive.
"""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxcop._numerics import loops
from jaxcop._numerics.arithmetic.floats import tiny
from jaxcop._numerics.calculus.quadrature import accumulate, gauss_legendre
from jaxcop._numerics.special.incomplete_gamma import log_gamma_kernel

# The integrand is followed until its logarithm has fallen this far.
_DROP, _NODES = 40.0, 80
# That distance is found by halving a range of its logarithm.
_LOG_RANGE, _HALVINGS = 48.0, 10
# Beyond this many logits the nodes thin out geometrically, for the slow decay of a small shape.
_KNEE = 4.0


def log_beta_kernel(a: Array, b: Array, x: Array, y: Array) -> Array:
    """log(xᵃ yᵇ/B(a, b)), from three gamma kernels, none of which cancels when a shape is large."""
    shapes, places = jnp.stack([a, b, a + b]), (a + b) * jnp.stack([x, y, jnp.ones_like(x)])
    first, second, both = log_gamma_kernel(shapes, jnp.where(places < tiny(x), tiny(x), places))
    return first + second - both


def _fall(a: Array, b: Array, x: Array, y: Array, s: Array) -> Array:
    """How far the log-density of logit X falls between logit x and s above it, in the form that cancels least."""
    upward = (x < 0.5) & (s < 30)
    growth = jnp.where(upward, x, y) * jnp.expm1(jnp.where(upward, s, -s))
    is_small = growth > -0.5
    log = jnp.log1p(jnp.where(is_small, growth, 0)) + jnp.log(jnp.where(is_small, 1, x + y * jnp.exp(-s)))
    return (a + b) * log + jnp.where(upward, -a, b) * s


def _reach(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Just over the s at which `_fall` is `_DROP`. The search starts from its asymptote, which lies below it."""

    def shrink(step: Array, s: Array) -> Array:
        shorter = s * jnp.exp(-_LOG_RANGE * 0.5 ** (step + 1).astype(s.dtype))
        return jnp.where(_fall(a, b, x, y, shorter) > _DROP, shorter, s)

    return loops.fori_loop(0, jnp.int32(_HALVINGS), shrink, (_DROP - (a + b) * jnp.log(x)) / b)


def is_upper_tail(a: Array, b: Array, x: Array, y: Array) -> Array:
    """Which tail `log_beta_tail` gives: the one away from the mean."""
    return x * b >= y * a


@jax.jit
def log_beta_tail(a: Array, b: Array, x: Array, y: Array) -> Array:
    """log P(X > x) where `is_upper_tail`, and log P(X ≤ x) elsewhere, for scalars and X ~ Beta(a, b)."""
    upper = is_upper_tail(a, b, x, y)
    own = [jnp.where(upper, plain, mirrored) for plain, mirrored in ((a, b), (b, a), (x, y), (y, x))]
    length = jnp.log1p(_reach(*lax.stop_gradient(own)) / _KNEE)

    def integrand(t: Array) -> Array:
        return jnp.exp(length * t - _fall(*own, _KNEE * jnp.expm1(length * t)))  # type: ignore[call-arg]

    return log_beta_kernel(a, b, x, y) + jnp.log(
        _KNEE * length * accumulate(integrand, gauss_legendre(_NODES), x.dtype)
    )
