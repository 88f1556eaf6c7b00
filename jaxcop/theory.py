"""The smaller results of the book and the papers. docs/sources.md says which is which."""

__all__: list[str] = []


def __dir__() -> list[str]:
    return __all__
