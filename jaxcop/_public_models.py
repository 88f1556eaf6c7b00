"""Public names: models."""

from jaxcop import margins
from jaxcop._models.joint import Joint
from jaxcop._models.markov_chain import MarkovChain
from jaxcop._serialization.files import load, save

__all__ = ["Joint", "MarkovChain", "load", "margins", "save"]
