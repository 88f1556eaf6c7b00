"""Distributions of one variable, as pytrees with `cdf`, `survival`, `icdf`, `log_prob` and `sample`."""

from jaxcop._models.margins.beta import Beta, Binomial, NegativeBinomial
from jaxcop._models.margins.combined import Mixture
from jaxcop._models.margins.convolution import Convolution
from jaxcop._models.margins.discrete import Bernoulli, Empirical, Ordinal, Poisson
from jaxcop._models.margins.inflated import ZeroInflated
from jaxcop._models.margins.kernel import Kernel
from jaxcop._models.margins.positive import Exponential, Gamma, LogNormal, Lomax, Weibull
from jaxcop._models.margins.real import GeneralizedExtremeValue, GeneralizedPareto, Normal, StudentT, Uniform

GEV = GeneralizedExtremeValue

__all__ = [
    "GEV",
    "Bernoulli",
    "Beta",
    "Binomial",
    "Convolution",
    "Empirical",
    "Exponential",
    "Gamma",
    "GeneralizedExtremeValue",
    "GeneralizedPareto",
    "Kernel",
    "LogNormal",
    "Lomax",
    "Mixture",
    "NegativeBinomial",
    "Normal",
    "Ordinal",
    "Poisson",
    "StudentT",
    "Uniform",
    "Weibull",
    "ZeroInflated",
]
