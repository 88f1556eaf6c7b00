"""Public names: families."""

from jaxcop._families.durante import CuadrasAuge, Durante, DuranteQuasiCopula
from jaxcop._families.fgm import FGM
from jaxcop._families.frechet import Frechet, Mardia
from jaxcop._families.plackett import Plackett
from jaxcop._families.quasi import FrechetLowerBound, QuasiCopula, infimum, supremum
from jaxcop._families.raftery import Raftery
from jaxcop._families.shocks import Marshall, MarshallOlkin

__all__ = [
    "FGM",
    "CuadrasAuge",
    "Durante",
    "DuranteQuasiCopula",
    "Frechet",
    "FrechetLowerBound",
    "Mardia",
    "Marshall",
    "MarshallOlkin",
    "Plackett",
    "QuasiCopula",
    "Raftery",
    "infimum",
    "supremum",
]
