"""Tasks in threads. Compiling and running a program both let go of the interpreter."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxcop._core.execution.progress import stop_when, with_progress


def processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def side_by_side(tasks: Sequence[Callable[[], Any]], description: str, threads: int = 2) -> list[Any]:
    """Their results in order. Put the slowest first, so that the threads finish together."""
    double, device = jax.config.values["jax_enable_x64"], jax.config.values["jax_default_device"]
    abandoned = threading.Event()

    def run(task: Callable[[], Any]) -> Any:
        stop_when(abandoned)
        with jax.enable_x64(double), jax.default_device(device), np.errstate(all="ignore"):  # none is inherited
            return task()

    pool = ThreadPoolExecutor(threads)
    try:
        return [future.result() for future in with_progress([pool.submit(run, task) for task in tasks], description)]
    finally:
        abandoned.set()
        pool.shutdown(cancel_futures=True)
