"""Correlation matrices with a structure, which `Gaussian` and `StudentT` take in place of a full one."""

from jaxcop._families.elliptical.repair import nearest
from jaxcop._families.elliptical.structures.autoregressive import AR1, Toeplitz
from jaxcop._families.elliptical.structures.grouped import Blocks, Exchangeable
from jaxcop._families.elliptical.structures.low_rank import LowRank

__all__ = ["AR1", "Blocks", "Exchangeable", "LowRank", "Toeplitz", "nearest"]
