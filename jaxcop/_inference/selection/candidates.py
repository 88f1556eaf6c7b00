"""The families that `select` tries, and their rotations."""

import inspect
import sys
from collections.abc import Iterable
from typing import Any

from jaxcop._constructions.grids.bernstein import Bernstein
from jaxcop._constructions.grids.checkerboard import Checkerboard
from jaxcop._constructions.grids.empirical import Empirical
from jaxcop._constructions.grids.kernel import Kernel
from jaxcop._core.copula import Copula
from jaxcop._core.derived.conditionals import Axes
from jaxcop._factors.copula import Factor
from jaxcop._families.archimedean.bb import BB1, BB6, BB7, BB8
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frailty_mixture import FrailtyMixture
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._families.basic import Independence
from jaxcop._families.elliptical.copulas import Gaussian, StudentT
from jaxcop._families.extreme_value.parametric import ExtremeValue, Galambos, HuslerReiss, Tawn
from jaxcop._families.plackett import Plackett
from jaxcop._families.polynomial.fgm import FGM
from jaxcop._families.polynomial.sections import CubicSections
from jaxcop._families.skew_t.copula import SkewT
from jaxcop._models.joint import Joint

# The slowest to compile come first, so that the threads finish together.
_USUAL = (StudentT, BB1, BB6, BB7, BB8, Gaussian, Clayton, Gumbel, Frank, Joe, Independence)
_EXTREME_VALUE = (Tawn, Galambos, HuslerReiss, Gumbel, Independence)
# These have as many parameters as one asks for.
_OF_ANY_SIZE = (Bernstein, Checkerboard, Empirical, Factor, FrailtyMixture)

# These have no member with negative dependence.
ONLY_POSITIVE = (Gumbel, Joe, BB1, BB6, BB7, BB8, ExtremeValue)
# Every reflection of one of these is in the family again; for the second group, only in two dimensions.
_CLOSED = (Independence, Gaussian, StudentT, SkewT, FGM, Plackett, CubicSections, Kernel)
_CLOSED_IF_BIVARIATE = (Frank,)


def _exported_families() -> list[type[Copula]]:
    """The public parametric families that have a density and can choose their own start."""
    classes = [c for c in vars(sys.modules["jaxcop"]).values() if isinstance(c, type) and issubclass(c, Copula)]
    fittable = (c for c in classes if inspect.getattr_static(c, "_guess") is not vars(Copula)["_guess"])
    return [c for c in fittable if c._has_density is True and c not in _OF_ANY_SIZE]


def _existing_in(dim: int, families: Iterable[type[Copula]]) -> list[type[Copula]]:
    return [f for f in families if dim == 2 or {"dim", "correlation"} & inspect.signature(f).parameters.keys()]


def built_in_families(dim: int, everything: bool) -> list[type[Copula]]:
    """The usual families, or all the parametric ones with a density, that exist in `dim` dimensions."""
    return _existing_in(dim, dict.fromkeys([*_USUAL, *(_exported_families() if everything else ())]))


def names_extremes(families: Any) -> bool:
    return isinstance(families, str) and families == "extreme_value"


def as_candidates(families: Any, dim: int, *, with_joints: bool = False) -> list[Any]:
    if families is None or (isinstance(families, str) and families == "all"):
        return built_in_families(dim, everything=families is not None)
    if names_extremes(families):
        return _existing_in(dim, _EXTREME_VALUE)
    listed = [families] if isinstance(families, type | Copula | Joint | str) else list(families)
    copulas = [c.copula if with_joints and isinstance(c, Joint) else c for c in listed]
    if not listed or not all(issubclass(c if isinstance(c, type) else type(c), Copula) for c in copulas):
        raise ValueError(
            f'families must be None, "all", "extreme_value", or a list of {"Joints, " * with_joints}copulas or their '
            f"classes, got {families!r}."
        )
    return listed


def all_reflections(dim: int) -> list[Axes]:
    return [(), (0, 1), (0,), (1,)] if dim == 2 else [(), tuple(range(dim))]


def reflections(candidate: Any, dim: int) -> list[Axes]:
    """The sets of axes whose reflection gives a new family. A model to start from is taken as it is."""
    if not isinstance(candidate, type) or candidate in _CLOSED or (dim == 2 and candidate in _CLOSED_IF_BIVARIATE):
        return [()]
    return all_reflections(dim)
