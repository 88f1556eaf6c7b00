"""Public names: models."""

from jaxcop import margins

__all__ = ["margins"]
