"""How every benchmark here measures and reports."""

import json
import math
import os
import platform
import re
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import jax

BUDGET_SECONDS, FEWEST_RUNS, MOST_RUNS = 0.4, 3, 40


def once(fn):
    """The result of a call, and the seconds until it was ready."""
    start = time.perf_counter()
    result = jax.block_until_ready(fn())
    return result, time.perf_counter() - start


def warm(fn, budget=BUDGET_SECONDS):
    """The least time of several calls to a function that has been called before."""
    times = [once(fn)[1]]
    while len(times) < MOST_RUNS and (sum(times) < budget or (len(times) < FEWEST_RUNS and times[0] < budget)):
        times.append(once(fn)[1])
    return min(times)


def in_fresh_process(module, task, *arguments):
    """What a benchmark's function returns there, in float64."""
    call = f"importlib.import_module({module!r}).{task}(*sys.argv[1:])"
    code = f"import importlib, json, sys, jax; jax.config.update('jax_enable_x64', True); print(json.dumps({call}))"
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, capture_output=True, text=True).stdout)


def geometric_mean(values):
    return math.exp(sum(map(math.log, values)) / len(values))


def table(header, rows):
    """Markdown, ready for the docs."""
    return "\n".join(f"| {' | '.join(map(str, row))} |" for row in [header, ["---"] * len(header), *rows])


def machine(*packages):
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {version(name)}" for name in ("jax", "numpy", *packages))
    processor = f"{named[1] if named else platform.processor()}, {os.cpu_count()} cores"
    return f"{processor}, JAX on {jax.default_backend()}; Python {platform.python_version()}, {versions}"
