"""Public names: models."""

from jaxcop import margins
from jaxcop._models.joint import Joint
from jaxcop._models.markov_chain import MarkovChain

__all__ = ["Joint", "MarkovChain", "margins"]
