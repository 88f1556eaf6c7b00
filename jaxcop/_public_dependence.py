"""Public names: dependence."""

__all__: list[str] = []
