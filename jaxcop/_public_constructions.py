"""Public names: constructions."""

from jaxcop._constructions.bernstein import Bernstein
from jaxcop._constructions.blocks import BlockProduct
from jaxcop._constructions.checkerboard import Checkerboard, Multilinear, subcopula
from jaxcop._constructions.conditioned import Conditioned
from jaxcop._constructions.convex_sum import ConvexSum
from jaxcop._constructions.distortion import Distorted, Maxima
from jaxcop._constructions.duality import co_copula, dual
from jaxcop._constructions.inversion import from_joint
from jaxcop._constructions.khoudraji import Khoudraji
from jaxcop._constructions.markov_product import MarkovProduct
from jaxcop._constructions.measure_preserving import MeasurePreserving
from jaxcop._constructions.mixture import Mixture
from jaxcop._constructions.patchwork import Gluing, OrdinalSum, WOrdinalSum
from jaxcop._constructions.shuffle import Shuffle

__all__ = [
    "Bernstein",
    "BlockProduct",
    "Checkerboard",
    "Conditioned",
    "ConvexSum",
    "Distorted",
    "Gluing",
    "Khoudraji",
    "MarkovProduct",
    "Maxima",
    "MeasurePreserving",
    "Mixture",
    "Multilinear",
    "OrdinalSum",
    "Shuffle",
    "WOrdinalSum",
    "co_copula",
    "dual",
    "from_joint",
    "subcopula",
]
