"""extreme_value_test."""


def extreme_value_test() -> None:
    """To be written."""
    raise NotImplementedError
