"""Public names: models."""

from jaxcop import margins, plot
from jaxcop._inference.goodness import goodness_of_fit
from jaxcop._inference.independence import independence_test
from jaxcop._inference.symmetry import exchangeability_test, radial_symmetry_test
from jaxcop._models.joint import Joint
from jaxcop._models.markov_chain import MarkovChain
from jaxcop._serialization.files import load, save

__all__ = [
    "Joint",
    "MarkovChain",
    "exchangeability_test",
    "goodness_of_fit",
    "independence_test",
    "load",
    "margins",
    "plot",
    "radial_symmetry_test",
    "save",
]
