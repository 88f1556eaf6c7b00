"""The stored files that pin the format. `python -m tests.serialization.stored` adds the missing ones.

A file is never rewritten: each one stands for the files that users already have.
"""

import json
import re
from pathlib import Path

import jax
import numpy as np

import jaxcop as jc
from jaxcop import margins
from tests.bestiary import all_specimens

FOLDER = Path(__file__).parent / "files"
# What each stored model gave when it was written, so that a field cannot change its meaning.
VALUES = Path(__file__).parent / "values.json"


def every_margin():
    return [
        margins.Normal(0.1, 2.0),
        margins.StudentT(3.5, 0.1, 2.0),
        margins.LogNormal(0.1, 2.0),
        margins.Uniform(-1.0, 2.0),
        margins.Exponential(1.5),
        margins.Gamma(2.5, 1.5),
        margins.Weibull(1.5, 2.0),
        margins.Lomax(2.5, 1.5),
        margins.GeneralizedExtremeValue(0.1, 2.0, 0.2),
        margins.Bernoulli(0.3),
        margins.Poisson(1.5),
        margins.Empirical([0.1, -2.0, np.nan, 0.1, 7.0]),
    ]


def candidates():
    """Names and makers of models that between them use every storable class."""
    yield from ((specimen.name, specimen.make) for specimen in all_specimens())
    yield "Joint", lambda: jc.Joint(jc.Independence(len(every_margin())), every_margin())
    yield "MarkovChain", lambda: jc.MarkovChain(jc.rotate(jc.Gaussian(0.3), 90), margins.Normal())
    yield "margin", lambda: jc.permute(jc.rotate(jc.Gaussian(0.3), 90), (1, 0))


def types_in(text):
    return set(re.findall(r'"type": "([^"]+)"', text))


def fingerprint(model):
    if isinstance(model, jc.MarkovChain):
        return float(model.log_prob([0.4, 0.7]))
    return float(model.cdf(np.linspace(0.62, 0.83, model.dim)))


def add_missing():
    covered = set().union(*(types_in(path.read_text()) for path in FOLDER.glob("*.json")))
    values = json.loads(VALUES.read_text()) if VALUES.exists() else {}
    for name, make in candidates():
        path = FOLDER / (re.sub(r"\W+", "-", name).strip("-") + ".json")
        if path.exists():
            continue
        try:
            jc.save(model := make(), path)
        except TypeError:  # it holds a function
            continue
        types = types_in(path.read_text())
        if types <= covered:
            path.unlink()
            continue
        covered |= types
        values[path.name] = fingerprint(model)
        print("added", path.name)
    VALUES.write_text(json.dumps(values, indent=2, sort_keys=True) + "\n")


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    add_missing()
