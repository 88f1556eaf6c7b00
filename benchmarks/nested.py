"""Nested copulas in float64: `python -m benchmarks.nested [section ...]`.

The sections are rows, for the time that a row takes, and first, for whole scripts in the units of `first_runs`.
"""

import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxcop as jc
from benchmarks import first_runs
from benchmarks.timing import machine, once, table, warm

KEY = jax.random.key(0)


def in_groups(family, *counts):
    """Each node of a level has the same number of children, and tau rises from 0.15 at the root to 0.5."""
    children = list(range(counts[-1]))
    size = len(children)

    def shifted(children, offset):
        return [c + offset if isinstance(c, int) else (c[0], shifted(c[1], offset)) for c in children]

    for level in range(len(counts) - 1, 0, -1):
        node = family.from_tau(0.15 + 0.35 * level / (len(counts) - 1))
        children, size = (
            [(node, shifted(children, size * k)) for k in range(counts[level - 1])],
            size * counts[level - 1],
        )
    return jc.Nested(family.from_tau(0.15), children)


def chain(family, dim):
    children = [0, 1]
    for k in range(2, dim):
        children = [k, (family.from_tau(0.6 - 0.5 * k / dim), children)]
    return jc.Nested(family.from_tau(0.1), children)


TREES = {
    "10 groups of 10": lambda family: in_groups(family, 10, 10),
    "50 pairs": lambda family: in_groups(family, 50, 2),
    "2 groups of 50": lambda family: in_groups(family, 2, 50),
    "4 groups of 5 of 5": lambda family: in_groups(family, 4, 5, 5),
    "A chain of 100": lambda family: chain(family, 100),
    "20 groups of 50": lambda family: in_groups(family, 20, 50),
}


def rows():
    def times(family, name):
        c = TREES[name](family)
        count = 400_000 // c.dim if family is not jc.Frank else 1024
        draw = partial(c.sample, KEY, count)
        density = partial(c.log_prob, once(draw)[0])
        once(density)
        return family.__name__, name, *(f"{1e3 * warm(fn) / count:.3f}" for fn in (density, draw))

    cases = [(family, name) for family in (jc.Clayton, jc.Gumbel) for name in TREES] + [(jc.Frank, "10 groups of 10")]
    print(table(["Family", "Tree", "Density, ms a row", "Sample, ms a row"], [times(*case) for case in cases]))


MODEL = """
size, F = {size}, jc.{family}
c = jc.Nested(F(1.3), [(F(2.0), range(k * size, (k + 1) * size)) for k in range({groups})])
u = np.random.default_rng(0).uniform(size=(100, c.dim))
"""
CALLS = {"log_prob": "print(c.log_prob(u))", "sample": "print(c.sample(key(0), 100))"}


def first():
    jobs = [
        first_runs.Job(
            f"{name} of {family}, {groups} groups of {size}",
            "normal",
            MODEL.format(family=family, groups=groups, size=size) + code,
        )
        for family, groups, size in (("Clayton", 2, 2), ("Gumbel", 10, 10), ("Frank", 2, 5), ("Clayton", 250, 4))
        for name, code in CALLS.items()
    ]
    fit = MODEL + 'print(jc.fit(c, pd.read_csv("nested.csv")))'
    jobs += [
        first_runs.Job(f"fit of {family}, 5 groups of 4", "normal", fit.format(family=family, groups=5, size=4))
        for family in ("Clayton", "Gumbel", "Frank")
    ]
    jobs.append(first_runs.Job("select_nested, 20 columns", "nested", "show(jc.select_nested(x, jc.Gumbel))"))
    print(table(["Job", "Seconds", "Units", "With the disk cache"], []), flush=True)
    with tempfile.TemporaryDirectory() as folder:
        first_runs.write_data(Path(folder))
        pd.DataFrame(np.asarray(in_groups(jc.Gumbel, 5, 4).sample(KEY, 1000))).to_csv(
            f"{folder}/nested.csv", index=False
        )
        for job in jobs:
            print(f"| {' | '.join(first_runs.measure(job, folder, runs=1))} |", flush=True)


SECTIONS = {"rows": rows, "first": first}

if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(machine(), end="\n\n")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
        print()
