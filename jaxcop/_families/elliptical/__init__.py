"""The Gaussian and Student t copulas."""

from jaxcop._families.elliptical.copulas import Gaussian, StudentT

__all__ = ["Gaussian", "StudentT"]
