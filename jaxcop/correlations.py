"""Correlation matrices."""

from jaxcop._families.elliptical.repair import nearest

__all__ = ["nearest"]
