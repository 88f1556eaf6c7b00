"""Distributions of one variable, as pytrees with `cdf`, `survival`, `icdf`, `log_prob` and `sample`."""

from jaxcop._models.margins.discrete import Bernoulli, Empirical, Poisson
from jaxcop._models.margins.positive import Exponential, Gamma, LogNormal, Lomax, Weibull
from jaxcop._models.margins.real import GeneralizedExtremeValue, Normal, StudentT, Uniform

__all__ = [
    "Bernoulli",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedExtremeValue",
    "LogNormal",
    "Lomax",
    "Normal",
    "Poisson",
    "StudentT",
    "Uniform",
    "Weibull",
]
