"""Public names: families."""

from jaxcop._constructions.opposite_diagonal import OppositeDiagonal
from jaxcop._constructions.splice import DiagonalSplice
from jaxcop._families import curves
from jaxcop._families.archimax import Archimax
from jaxcop._families.bertino import Bertino, MayorTorrens
from jaxcop._families.diagonals import DiagonalCopula, DiagonalQuasiCopula, is_diagonal
from jaxcop._families.durante import CuadrasAuge, Durante, DuranteQuasiCopula
from jaxcop._families.extreme_value import Galambos, HuslerReiss, Tawn
from jaxcop._families.fgm import FGM
from jaxcop._families.frechet import Frechet, Mardia
from jaxcop._families.pickands import from_pickands
from jaxcop._families.plackett import Plackett
from jaxcop._families.quasi import FrechetLowerBound, QuasiCopula, infimum, supremum
from jaxcop._families.quasi_homogeneous import QuasiHomogeneous
from jaxcop._families.raftery import Raftery
from jaxcop._families.sections import CubicSections, HorizontalSection, QuadraticSections
from jaxcop._families.segments import Circular, Ferguson, Tent, Triangulated, Tripod
from jaxcop._families.shocks import Marshall, MarshallOlkin
from jaxcop._families.two_generators import TwoGenerators

__all__ = [
    "FGM",
    "Archimax",
    "Bertino",
    "Circular",
    "CuadrasAuge",
    "CubicSections",
    "DiagonalCopula",
    "DiagonalQuasiCopula",
    "DiagonalSplice",
    "Durante",
    "DuranteQuasiCopula",
    "Ferguson",
    "Frechet",
    "FrechetLowerBound",
    "Galambos",
    "HorizontalSection",
    "HuslerReiss",
    "Mardia",
    "Marshall",
    "MarshallOlkin",
    "MayorTorrens",
    "OppositeDiagonal",
    "Plackett",
    "QuadraticSections",
    "QuasiCopula",
    "QuasiHomogeneous",
    "Raftery",
    "Tawn",
    "Tent",
    "Triangulated",
    "Tripod",
    "TwoGenerators",
    "curves",
    "from_pickands",
    "infimum",
    "is_diagonal",
    "supremum",
]
