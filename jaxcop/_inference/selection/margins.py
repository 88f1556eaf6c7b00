"""select_margin."""


def select_margin() -> None:
    """To be written."""
    raise NotImplementedError
