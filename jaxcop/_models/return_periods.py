"""return_period."""


def return_period() -> None:
    """To be written."""
    raise NotImplementedError
