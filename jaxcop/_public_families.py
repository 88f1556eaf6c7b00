"""Public names: families."""

__all__: list[str] = []
