"""Public names: archimedean."""

from jaxcop._families.archimedean.ali_mikhail_haq import AliMikhailHaq
from jaxcop._families.archimedean.base import Archimedean
from jaxcop._families.archimedean.bb import BB1, BB6, BB7, BB8
from jaxcop._families.archimedean.clayton import Clayton
from jaxcop._families.archimedean.frailty_mixture import FrailtyMixture
from jaxcop._families.archimedean.frank import Frank
from jaxcop._families.archimedean.from_generator import Associative, from_generator
from jaxcop._families.archimedean.gumbel import Gumbel
from jaxcop._families.archimedean.joe import Joe
from jaxcop._families.archimedean.negative_rows import GumbelBarnett, Nelsen10, Nelsen11, Nelsen22
from jaxcop._families.archimedean.powers import PowerArchimedean
from jaxcop._families.archimedean.rational import RationalArchimedean
from jaxcop._families.archimedean.rows import (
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
from jaxcop._families.archimedean.singular_rows import Nelsen2, Nelsen7, Nelsen8, Nelsen18
from jaxcop._families.archimedean.table import nelsen

__all__ = [
    "BB1",
    "BB6",
    "BB7",
    "BB8",
    "AliMikhailHaq",
    "Archimedean",
    "Associative",
    "Clayton",
    "FrailtyMixture",
    "Frank",
    "GenestGhoudi",
    "Gumbel",
    "GumbelBarnett",
    "Joe",
    "Nelsen2",
    "Nelsen7",
    "Nelsen8",
    "Nelsen10",
    "Nelsen11",
    "Nelsen12",
    "Nelsen13",
    "Nelsen14",
    "Nelsen16",
    "Nelsen17",
    "Nelsen18",
    "Nelsen19",
    "Nelsen20",
    "Nelsen21",
    "Nelsen22",
    "PowerArchimedean",
    "RationalArchimedean",
    "from_generator",
    "nelsen",
]
