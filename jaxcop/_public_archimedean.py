"""Public names: archimedean."""

__all__: list[str] = []
