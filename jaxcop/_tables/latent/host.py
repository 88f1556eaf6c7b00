"""The settings under which a table's NumPy code runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_controller = cache(ThreadpoolController)


@contextmanager
def small_matrices() -> Iterator[None]:
    """Infinite bounds are usual here. And on a busy machine, BLAS's threads make small products many times slower."""
    with np.errstate(all="ignore"), _controller().limit(limits=1, user_api="blas"):
        yield
