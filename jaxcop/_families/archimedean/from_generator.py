"""Copulas from a user's generator: Archimedean ones, and the associative ones that generalise them."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxcop._archimedean.copula import Archimedean
from jaxcop._archimedean.generators.user_formula import Formula
from jaxcop._archimedean.validation import check_formula
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._core.parameters.functions import Function, Parametric, as_function, call_scalar
from jaxcop._core.parameters.module import part, static
from jaxcop._core.point import Point
from jaxcop._curves.conditions import refuse_where
from jaxcop._numerics.arithmetic.floats import epsilon, tiny
from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.calculus.roots import Scalar


class _HoldsGenerator(Copula):
    phi: Callable[[Array], Array] = part()
    inverse: Function | None = part()
    validate: bool = static()
    _any_support = True

    def __init__(self, dim: int, phi: Any, inverse: Any, validate: bool, **values: Any) -> None:
        phi = as_function(phi, self._name)
        inverse = None if inverse is None else _tie(as_function(inverse, self._name), phi, self._name)
        super().__init__(dim, phi=phi, inverse=inverse, validate=bool(validate), **values)

    def _phi(self, t: Array) -> Array:
        return call_scalar(self.phi, t)

    @property
    def _phi_inverse(self) -> Scalar | None:
        if self.inverse is None:
            return None
        shared = self.phi._values() if isinstance(self.phi, Parametric) else {}
        return partial(call_scalar, partial(self.inverse.unwrap(), **shared))


def _tie(inverse: Any, phi: Any, owner: str) -> Function:
    """The inverse as a bare function of φ's parameters. With copies of its own, a fit would pull the two apart."""
    if isinstance(inverse, Parametric) and isinstance(phi, Parametric):
        own, shared = inverse._values(), phi._values()
        traced = not is_concrete((own, shared))
        if own.keys() == shared.keys() and (traced or all(np.array_equal(own[k], shared[k]) for k in own)):
            inverse = Function(inverse._fn.value)
    if jax.tree.leaves(inverse) or (jax.tree.leaves(phi) and not isinstance(phi, Parametric)):
        raise ValueError(
            f"{owner} cannot keep the parameters of phi and of its inverse in step. Make phi a Parametric and "
            "inverse a function of s and the same parameters, or leave the inverse out."
        )
    return inverse


class FromGenerator(_HoldsGenerator, Archimedean):
    _constructor = "from_generator"

    def __init__(self, phi: Any, dim: int = 2, inverse: Any = None, *, validate: bool = True) -> None:
        super().__init__(dim, phi, inverse, validate)

    def _check(self) -> None:
        if self.validate:
            super()._check()


def from_generator(
    phi: Callable[..., Any], dim: int = 2, inverse: Callable[..., Any] | None = None, *, validate: bool = True
) -> Archimedean:
    """The Archimedean copula ψ(φ(u₁) + … + φ(u_d)) of a generator `phi(t)`, written for one number.

    φ must fall strictly to φ(1) = 0 and be convex, and above two dimensions its inverse ψ must be
    d-monotone; a concrete one is tested on a grid. It may have kinks, and need not be infinite at
    0. `inverse` is optional: it is quicker, and keeps more digits in high dimensions. If `phi` is
    `Parametric`, the inverse is called with its parameters, as `inverse(s, theta=...)`.

    Results are as accurate as the formula, and NaN where it overflows. Nelsen (2006), Theorem 4.1.4.

    >>> phi = jc.Parametric(lambda t, theta: t**-theta - 1, bounds={"theta": (0, jnp.inf)}, theta=2.0)
    >>> round(float(jc.from_generator(phi).cdf([0.5, 0.5])), 6)
    0.377964
    """
    return FromGenerator(phi, dim, inverse, validate=validate)


class Associative(_HoldsGenerator):
    """C(u, v) = φ⁻¹(φ(u) ⊕ φ(v)), for an associative `operation(s, t)` on [0, φ(0)].

    φ falls strictly to φ(1) = 0. The operation is continuous, with 0 for its identity, and φ(0)
    absorbs everything. Then C is a copula exactly if φ⁻¹ is ⊕-convex: φ⁻¹(s ⊕ t) − φ⁻¹(s) rises
    with s. Addition gives the Archimedean copulas, `jnp.maximum` gives M, and every associative
    copula has this form. Mikusiński and Taylor (1999), A remark on associative copulas, Theorem 7.

    >>> c = jc.Associative(lambda t: 1 - t, lambda s, t: jnp.minimum(s + t, 1))
    >>> round(float(c.cdf([0.75, 0.5])), 6)
    0.25
    """

    operation: Callable[[Array, Array], Array] = part()

    def __init__(
        self,
        phi: Callable[..., Any],
        operation: Callable[..., Any],
        *,
        inverse: Callable[..., Any] | None = None,
        validate: bool = True,
    ) -> None:
        super().__init__(2, phi, inverse, validate, operation=as_function(operation, "Associative"))

    def _combine(self, s: Array, t: Array) -> Array:
        return call_scalar(self.operation, s, t)

    def _invert(self, s: Array) -> Array:
        return jnp.exp(Formula(self._phi, self._phi_inverse).psi(jnp.log(jnp.maximum(s, tiny(s)))).log)

    def _cdf(self, u: Point) -> Array:
        return self._invert(self._combine(*(self._phi(t.value) for t in Formula(self._phi).admit(u))))

    def _margin(self, indices: Axes) -> Copula:
        return self  # every such operation commutes (Theorem 11)

    def _check(self) -> None:
        if not self.validate:
            return
        check_formula(self, convex=False)
        t = np.linspace(0, 1, 33, dtype=self._dtype)
        if not is_concrete(table := _products(self, t)):
            return
        s, pairs, left, right, overshoots = (np.asarray(column, float) for column in table)
        tolerance = 4 * epsilon(t) ** 0.5

        def require(fails: np.ndarray, condition: str, names: str) -> None:
            def where(index: tuple[int, ...]) -> str:
                places = [index[0] + 1, *index] if len(names) > len(index) else index
                return ", ".join(f"{name} = {s[k]:.6g}" for name, k in zip(names, places, strict=True))

            refuse_where(self._name, fails, condition, where)

        require(~(np.maximum(np.abs(pairs[-1] - t), np.abs(pairs[:, -1] - t)) <= tolerance), "t ⊕ 0 = 0 ⊕ t = t", "t")
        require(
            (np.maximum(pairs[0], pairs[:, 0]) > tolerance) | (overshoots > tolerance),
            "t ⊕ a = a ⊕ t = a, for a = phi(0)",
            "t",
        )
        require(~(np.abs(left - right) <= tolerance), "an associative operation: (r ⊕ s) ⊕ t = r ⊕ (s ⊕ t)", "rst")
        convexity = "the inverse ψ of phi to be ⊕-convex: ψ(r ⊕ t) - ψ(r) <= ψ(s ⊕ t) - ψ(s) for r <= s"
        require(np.diff(pairs - t[:, None], axis=0) > tolerance, convexity, "rst")


@jax.jit
def _products(c: Associative, t: Array) -> tuple[Array, ...]:
    """φ on a grid; its pairs and inner triples combined and mapped back; and how far a ⊕ s exceeds a."""
    s = jax.vmap(c._phi)(t)
    s = s.at[0].set(jnp.where(jnp.isnan(s[0]), jnp.inf, s[0])).at[-1].set(0)
    combine, invert = jnp.vectorize(c._combine), jnp.vectorize(c._invert)
    pairs, (x, y, z) = combine(s[:, None], s[None]), jnp.meshgrid(s, s, s, indexing="ij", sparse=True)
    triples = jnp.stack([combine(pairs[..., None], z), combine(x, pairs[None])])
    # An operation need not be written for an infinite argument.
    triples = jnp.where(jnp.isinf(x + y + z), 0, invert(triples))
    return s, jnp.where(jnp.isinf(s[:, None] + s[None]), 0, invert(pairs)), triples[0], triples[1], pairs[0] / s[0] - 1
