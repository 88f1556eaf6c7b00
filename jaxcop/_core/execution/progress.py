"""A line in the terminal or notebook that says what is going on, once something has taken two seconds.

A thread draws it, so it appears while the compiler holds the caller too.
"""

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from functools import wraps
from types import TracebackType
from typing import Any, ParamSpec, Self, TypeVar

import jax

from jaxcop._numerics.arrays import is_concrete

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

_DELAY_SECONDS = 2.0
_TICK_SECONDS = 0.2


def _is_watched() -> bool:
    try:
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is no stream, or it is closed
        return False


class _Display:
    def __init__(self) -> None:
        self.activities: list[Activity] = []
        self.lock = threading.Lock()
        self.thread: threading.Thread | None = None
        self.line: Any = None

    def add(self, activity: "Activity") -> None:
        with self.lock:
            self.activities.append(activity)
            if self.thread is None or not self.thread.is_alive():
                self.thread = threading.Thread(target=self._tick, name="jaxcop progress", daemon=True)
                self.thread.start()

    def remove(self, activity: "Activity") -> None:
        with self.lock:
            self.activities.remove(activity)
            if not self.activities and self.line is not None:
                self.line.close()
                self.line = None

    def _tick(self) -> None:
        """It ends when there is no work, since a notebook sends a thread's output to the cell that started it."""
        while True:
            time.sleep(_TICK_SECONDS)
            with self.lock:
                if not self.activities:
                    self.thread = None
                    return
                if (seconds := time.monotonic() - self.activities[0].start) >= _DELAY_SECONDS:
                    self._draw(f"{' > '.join(dict.fromkeys(map(str, self.activities)))} [{seconds:.0f} s]")

    def _draw(self, text: str) -> None:
        from tqdm import tqdm  # slow to import

        if self.line is None:
            self.line = tqdm(bar_format="jaxcop: {desc}", desc=text, leave=False, dynamic_ncols=True)
        self.line.set_description_str(text)


_DISPLAY = _Display()
_THIS_THREAD = threading.local()


def stop_when(event: threading.Event) -> None:
    """Only the main thread hears Ctrl-C. Once the event is set, this one stops at its next activity."""
    _THIS_THREAD.stop = event


class Activity:
    """A context that is named on the line while it lasts, with the `count` of its steps."""

    def __init__(self, description: str, total: int | None = None) -> None:
        self.description, self.total, self.count = description, total, 0
        self.is_shown, self.start = _is_watched(), time.monotonic()

    def __enter__(self) -> Self:
        if (stop := getattr(_THIS_THREAD, "stop", None)) and stop.is_set():
            raise KeyboardInterrupt
        if self.is_shown:
            _DISPLAY.add(self)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, traceback: TracebackType | None) -> None:
        if self.is_shown:
            _DISPLAY.remove(self)

    def __str__(self) -> str:
        if self.total:
            return f"{self.description} {self.count}/{self.total}"
        return f"{self.description}, step {self.count}" if self.count else self.description


def with_progress(items: Sequence[_Result], description: str) -> Iterator[_Result]:
    with Activity(description, len(items)) as activity:
        for activity.count, item in enumerate(items):
            yield item


def reported(fn: Callable[_Arguments, _Result], description: str = "") -> Callable[_Arguments, _Result]:
    """`fn` as an activity. On a CPU that lasts until the result is ready, since JAX would return sooner."""
    description = description or fn.__name__.lstrip("_")

    @wraps(fn)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        with Activity(description) as activity:
            result = fn(*args, **kwargs)
            if activity.is_shown and is_concrete(result) and jax.default_backend() == "cpu":
                jax.block_until_ready(result)
            return result

    return call
