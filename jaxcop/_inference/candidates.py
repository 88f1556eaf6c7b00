"""The families that `select` tries."""

from typing import Any, NamedTuple

from jaxcop._core.copula import Copula
from jaxcop._core.derived import Axes
from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._families.basic import Independence
from jaxcop._families.elliptical import Gaussian, StudentT


class Family(NamedTuple):
    cls: type[Copula]
    multivariate: bool = True


USUAL_FAMILIES = (*map(Family, (StudentT, Gaussian, Clayton, Gumbel, Frank, Joe, Independence)),)
ALL_FAMILIES = (*USUAL_FAMILIES, Family(AliMikhailHaq))

# Every reflection of one of these is in the family again; for the second group, only in two dimensions.
_CLOSED = (Independence, Gaussian, StudentT)
_CLOSED_IF_BIVARIATE = (Frank,)


def reflections(candidate: Any, dim: int) -> list[Axes]:
    """The sets of axes whose reflection gives a new family. A copula to start from is taken as it is."""
    if not isinstance(candidate, type) or candidate in _CLOSED or (dim == 2 and candidate in _CLOSED_IF_BIVARIATE):
        return [()]
    return [(), (0, 1), (0,), (1,)] if dim == 2 else [(), tuple(range(dim))]
