"""A copula from a user's cdf."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxcop._core.copula import Copula
from jaxcop._core.parameters.functions import as_function, call_scalar
from jaxcop._core.parameters.module import part
from jaxcop._core.point import Point
from jaxcop._numerics.arithmetic.floats import epsilon, tiny


class FromCdf(Copula):
    fn: Callable[[Array], Array] = part()
    _constructor = "from_cdf"
    _any_support = True

    def __init__(self, fn: Callable[..., Any], dim: int = 2) -> None:
        super().__init__(dim, fn=as_function(fn, "from_cdf"))

    def _cdf(self, u: Point) -> Array:
        # Few textbook formulas survive the smallest float, which is what stands for a face at 0.
        on_face = u.value <= tiny(u.value)
        return self._formula(u.value + on_face.astype(u.value.dtype) * epsilon(u.value))

    def _formula(self, u: Array) -> Array:
        return call_scalar(self.fn, u)


def from_cdf(fn: Callable[..., Any], dim: int = 2) -> Copula:
    """The copula whose cdf is `fn(u)`, for one point `u` of shape `[dim]` strictly inside the cube.

    The density, h-functions and samples are derived, singular parts included. Nothing is tested:
    use `check`. Gradients through samples are unbiased, or NaN in a parameter that moves mass
    across a gap in a conditional distribution's support. Results are as accurate as the
    formula: where it overflows they are NaN. On a face at 0 it is read at the machine epsilon.

    >>> def cdf(u, theta):
    ...     return (u[0] ** -theta + u[1] ** -theta - 1) ** (-1 / theta)
    >>> c = jc.from_cdf(jc.Parametric(cdf, bounds={"theta": (0, jnp.inf)}, theta=1.0))
    >>> round(float(c.hfunc([0.5, 0.5])), 6)
    0.444444
    """
    return FromCdf(fn, dim)
