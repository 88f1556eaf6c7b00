"""The families that `select` tries, and their rotations."""

import inspect
import sys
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
from jaxcop._families.plackett import Plackett
from jaxcop._families.polynomial.fgm import FGM
from jaxcop._families.polynomial.sections import CubicSections
from jaxcop._families.skew_t.copula import SkewT

# The slowest to compile come first, so that the threads finish together.
_USUAL = (StudentT, BB1, BB6, BB7, BB8, Gaussian, Clayton, Gumbel, Frank, Joe, Independence)
# These have as many parameters as one asks for.
_OF_ANY_SIZE = (Bernstein, Checkerboard, Empirical, Factor, FrailtyMixture)

# Every reflection of one of these is in the family again; for the second group, only in two dimensions.
_CLOSED = (Independence, Gaussian, StudentT, SkewT, FGM, Plackett, CubicSections, Kernel)
_CLOSED_IF_BIVARIATE = (Frank,)


def _exported_families() -> list[type[Copula]]:
    """The public parametric families that have a density and can choose their own start."""
    classes = [c for c in vars(sys.modules["jaxcop"]).values() if isinstance(c, type) and issubclass(c, Copula)]
    fittable = (c for c in classes if inspect.getattr_static(c, "_guess") is not vars(Copula)["_guess"])
    return [c for c in fittable if c._has_density is True and c not in _OF_ANY_SIZE]


def built_in_families(dim: int, everything: bool) -> list[type[Copula]]:
    """The usual families, or all the parametric ones with a density, that exist in `dim` dimensions."""
    families = dict.fromkeys([*_USUAL, *(_exported_families() if everything else ())])
    return [f for f in families if dim == 2 or {"dim", "correlation"} & inspect.signature(f).parameters.keys()]


def as_candidates(families: Any, dim: int) -> list[Any]:
    if families is None or (isinstance(families, str) and families == "all"):
        return built_in_families(dim, everything=families is not None)
    listed = [families] if isinstance(families, type | Copula | str) else list(families)
    if not listed or not all(issubclass(c if isinstance(c, type) else type(c), Copula) for c in listed):
        raise ValueError(f'families must be None, "all", or a list of copulas or their classes, got {families!r}.')
    return listed


def reflections(candidate: Any, dim: int) -> list[Axes]:
    """The sets of axes whose reflection gives a new family. A copula to start from is taken as it is."""
    if not isinstance(candidate, type) or candidate in _CLOSED or (dim == 2 and candidate in _CLOSED_IF_BIVARIATE):
        return [()]
    return [(), (0, 1), (0,), (1,)] if dim == 2 else [(), tuple(range(dim))]
