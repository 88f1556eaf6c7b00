"""Nelsen's Table 4.1, by row."""

from jaxcop._archimedean.one_parameter import Family
from jaxcop._core.arguments import as_count
from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._families.archimedean.nelsen.negative import GumbelBarnett, Nelsen10, Nelsen11, Nelsen22
from jaxcop._families.archimedean.nelsen.positive import (
    GenestGhoudi,
    Nelsen12,
    Nelsen13,
    Nelsen14,
    Nelsen16,
    Nelsen17,
    Nelsen19,
    Nelsen20,
    Nelsen21,
)
from jaxcop._families.archimedean.nelsen.singular import Nelsen2, Nelsen7, Nelsen8, Nelsen18

_ROWS: tuple[type[Family], ...] = (
    *(Clayton, Nelsen2, AliMikhailHaq, Gumbel, Frank, Joe, Nelsen7, Nelsen8, GumbelBarnett, Nelsen10, Nelsen11),
    *(Nelsen12, Nelsen13, Nelsen14, GenestGhoudi, Nelsen16, Nelsen17, Nelsen18, Nelsen19, Nelsen20, Nelsen21, Nelsen22),
)


def nelsen(row: int) -> type[Family]:
    """The class of a row, from 1 to 22, of Table 4.1 in Nelsen (2006), An Introduction to Copulas.

    >>> jc.nelsen(4)(2.0)
    Gumbel(theta=2.0)
    """
    if as_count(row, "row", 1) > len(_ROWS):
        raise ValueError(f"row must be at most {len(_ROWS)}, got {row}.")
    return _ROWS[row - 1]
