"""vuong_test."""


def vuong_test() -> None:
    """To be written."""
    raise NotImplementedError
