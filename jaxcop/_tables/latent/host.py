"""The settings under which a table's NumPy code runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np


@cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController  # kept out of jaxcop's own import

    return ThreadpoolController()


@contextmanager
def small_matrices() -> Iterator[None]:
    """Infinite bounds are usual here. And on a busy machine, BLAS's threads make small products many times slower."""
    with np.errstate(all="ignore"), _controller().limit(limits=1, user_api="blas"):
        yield
