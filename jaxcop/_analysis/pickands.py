"""pickands_function."""


def pickands_function() -> None:
    """To be written."""
    raise NotImplementedError
