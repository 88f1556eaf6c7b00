"""The pytree base, parameter domains, and `Copula` with its derived operations."""
