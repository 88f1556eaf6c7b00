"""The stored files that pin the format. `python -m tests.serialization.stored` adds the missing ones.

A file is never rewritten: each one stands for the files that users already have.
"""

import json
import re
from pathlib import Path

import jax
import numpy as np

import jaxcop as jc
from jaxcop import curves, margins
from jaxcop._core.parameters.functions import Function, Parametric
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


def table_margins():
    kernel = margins.Kernel([0.2, 0.5, 0.6, 1.4, 3.0], lower=0.0)
    return [margins.Ordinal([0.3, 0.0, 0.7]), margins.ZeroInflated(kernel, 0.2)]


def beta_and_pareto_margins():
    counts = [margins.Binomial(4, 0.3), margins.NegativeBinomial(2.5, 1.5)]
    return [margins.Beta(2.5, 1.5), *counts, margins.GeneralizedPareto(0.1, 2.0, 0.2)]


def combined_margins():
    terms = margins.Normal(0.1, 2.0), margins.Exponential(1.5)
    return [margins.Mixture(terms, [0.3, 0.7]), margins.Convolution(*terms)]


def small_table():
    """It has a column of each coding."""
    steps = np.arange(24)
    return {
        "size": np.exp(np.sin(steps)),
        "count": steps % 5,
        "kind": np.array(["NaN", "b", "c"])[steps % 3],
        "day": np.datetime64("2024-01-01") + steps % 7,
        "flag": steps % 5 > 2,
        "unit": ["kg"] * 24,
    }


def every_curve():
    power, affine, ramp = curves.power(0.5), curves.affine(0.4), curves.ramp(2.0)
    parts = [curves.minimum([power, affine]), curves.maximum([power, ramp]), curves.compose([power, affine])]
    return curves.convex_sum(parts, [0.2, 0.3, 0.5])


def candidates():
    """Names and makers of models that between them use every storable class."""
    yield from ((specimen.name, specimen.make) for specimen in all_specimens())
    yield "Joint", lambda: jc.Joint(jc.Independence(len(every_margin())), every_margin())
    yield "Joint-table", lambda: jc.Joint(jc.Independence(), table_margins())
    yield "Joint-beta", lambda: jc.Joint(jc.Independence(4), beta_and_pareto_margins())
    yield "Joint-combined", lambda: jc.Joint(jc.Independence(), combined_margins())
    yield "TableModel", lambda: jc.fit_table(small_table())
    yield "MarkovChain", lambda: jc.MarkovChain(jc.rotate(jc.Gaussian(0.3), 90), margins.Normal())
    yield "ScoreDriven", lambda: jc.ScoreDriven(jc.StudentT(0.3, 5.0), 0.04, 0.8, fixed="df")
    yield "Regression", lambda: jc.Regression(jc.Frank(1.0), {"theta": ["NaN"]}, coefficients={"theta": [2.0, 0.5]})
    yield "permute", lambda: jc.permute(jc.Triangulated(0.37, 0.61, 0.29), (1, 0))
    yield "Vine-margin", lambda: jc.Vine({(0, 1): jc.FGM(0.5), (1, 2): jc.FGM(-0.7)}).margin((0, 2))
    yield "Durante-curves", lambda: jc.Durante(every_curve())
    yield "Marshall-curves", lambda: jc.Marshall(curves.power(0.3), curves.affine(0.6))
    yield "DiagonalCopula-curves", lambda: jc.DiagonalCopula(curves.power(1.0))
    yield "Bertino-curves", lambda: jc.Bertino(curves.ordinal_sum([curves.power(1.0)], [[0.5, 1.0]]))
    yield "DuranteQuasiCopula-curves", lambda: jc.DuranteQuasiCopula(curves.power(0.5), 3)
    yield "DiagonalCopula-margin-curves", lambda: jc.DiagonalCopula(curves.power(1.0), 3).margin((0, 1))
    yield "DiagonalQuasiCopula-curves", lambda: jc.DiagonalQuasiCopula(curves.power(1.0))
    yield "bounds_given-diagonal-curves", lambda: jc.bounds_given(diagonal=curves.power(1.0))[1]
    yield "bertino_quasi_copula", lambda: jc.theory.bertino_quasi_copula(jc.theory.survival_diagonal(curves.power(1.0)))
    yield "with_negative_mass", lambda: jc.theory.with_negative_mass(jc.FGM(0.5), 1.0, 0.25)
    yield "split_ordinal_sum", lambda: jc.theory.split_ordinal_sum(jc.OrdinalSum([jc.FGM(0.5)], [[0.5, 1.0]]))
    yield "envelopes", lambda: jc.theory.envelopes(jc.FGM, -1.0, 0.5)[1]
    yield "MeasurePreserving-approximating", lambda: jc.MeasurePreserving.approximating(jc.Independence(), grid=8)
    yield "QuasiCopula", lambda: jc.QuasiCopula(jax.numpy.min)
    yield "FrechetLowerBound", lambda: jc.FrechetLowerBound(3)
    yield "supremum", lambda: jc.supremum([jc.FGM(0.5), jc.infimum([jc.Clayton(1.0), jc.Gumbel(1.5)])])


def modules(model):
    return [model, *(module for part in model._parts() for module in modules(part))]


def holds_code(model):
    return any(
        isinstance(m, Function | Parametric) or not type(m).__module__.startswith("jaxcop.") for m in modules(model)
    )


def types_in(text):
    return set(re.findall(r'"type": "([^"]+)"', text))


def fingerprint(model):
    if isinstance(model, jc.TableModel):
        return float(model.log_prob(small_table()).sum())
    if isinstance(model, jc.MarkovChain):
        return float(model.log_prob([0.4, 0.7]))
    if isinstance(model, jc.ScoreDriven):
        return float(model.log_prob([[0.4, 0.7], [0.9, 0.8]]))
    if isinstance(model, jc.Regression):
        return fingerprint(jax.tree.map(lambda leaf: leaf[0], model.at({"NaN": [3.0]})))
    return float(model.cdf(np.linspace(0.62, 0.83, model.dim)))


def add_missing():
    covered = set().union(*(types_in(path.read_text()) for path in FOLDER.glob("*.json")))
    values = json.loads(VALUES.read_text()) if VALUES.exists() else {}
    for name, make in candidates():
        path = FOLDER / (re.sub(r"\W+", "-", name).strip("-") + ".json")
        if path.exists() or holds_code(model := make()):
            continue
        jc.save(model, path)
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
