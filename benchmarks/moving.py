"""Gradients through fits, regression and score-driven copulas: `python -m benchmarks.moving [section ...]`.

The sections are gradients, series and coverage. The cold start of a regression is a job of `first_runs`.
"""

import sys
from functools import partial

import jax
import numpy as np

import jaxcop as jc
from benchmarks.first_runs import REAL_DATA
from benchmarks.timing import machine, once, table, warm

KEY, M = jax.random.key(0), jc.margins


def gradients(rows=10_000):
    joint = jc.Joint(jc.Frank(4.0), [M.Normal(), M.LogNormal()])
    cases = {
        "Gumbel": (jc.Gumbel(2.0), jc.Gumbel, {"margins": "uniform"}),
        "Gaussian in ten dimensions": (jc.Gaussian(0.5 + 0.5 * np.eye(10)), jc.Gaussian, {"margins": "uniform"}),
        "Frank with two margins, in two stages": (joint, joint, {"method": "two_stage"}),
    }
    found = []
    for name, (truth, start, options) in cases.items():

        def estimate(x, start=start, options=options):
            return jax.tree.leaves(jc.fit(start, x, stderr=False, **options).copula)[0].sum()

        calls = [partial(jax.jit(fn), truth.sample(KEY, rows)) for fn in (estimate, jax.value_and_grad(estimate))]
        first, (plain, both) = [once(call)[1] for call in calls], map(warm, calls)
        found.append([name, f"{1e3 * plain:.1f}", f"{1e3 * both:.1f}", f"{both / plain:.2f}", f"{first[1]:.0f}"])
    return table([f"{rows:,} rows, under `jit`", "fit, ms", "with its gradient, ms", "ratio", "first call, s"], found)


def series():
    import rcopula
    from rcopula.dynamic import fit_dynamic

    start, path = jc.ScoreDriven(jc.Gaussian(0.5)), REAL_DATA / "daxreturns.csv"
    u = np.loadtxt(path, delimiter=",", skiprows=1)[:, :2] if path.exists() else np.asarray(start.sample(KEY, 1158))
    ours = partial(jc.fit, start, u, margins="uniform")
    (result, first), seconds = once(ours), warm(ours)
    theirs, peer = once(partial(fit_dynamic, u, rcopula.GaussianCopula(0.0), driver="gas"))
    rows = [
        ["jaxcop, with standard errors", f"{first:.1f}", f"{seconds:.3f}", f"{result.log_likelihood:.3f}"],
        ["rcopula", "", f"{peer:.2f} ({peer / seconds:.0f} times)", f"{theirs.loglik:.3f}"],
    ]
    return table(["Score-driven Gaussian, 1,158 rows", "first call, s", "warm, s", "log-likelihood"], rows)


def coverage(rows=400):
    """Of each coefficient's 95% interval."""
    rng = np.random.default_rng(0)
    frame = {"age": rng.normal(size=rows), "smoker": rng.uniform(size=rows) < 0.4}
    joint = jc.Joint(jc.Frank(1.0), [M.Poisson(1.0), M.Exponential(1.0)])
    cases = {
        "Gumbel on ranks": (1000, jc.Gumbel(2.0), {"theta": [0.0, 0.4, -0.5]}),
        "Frank, a count and a time": (250, joint, {"theta": [3.0, 1.0, -1.0], "margins[0].rate": [1.0, 0.3, 0.2]}),
    }
    found = []
    for name, (samples, model, values) in cases.items():
        terms = dict.fromkeys(values, ("age", "smoker"))
        truth = jc.Regression(model, terms, coefficients=values).at(frame)
        covered = []
        for x in np.asarray(truth.sample(KEY, samples)):
            result = jc.fit(jc.Regression(model, terms), x, covariates=frame)
            estimates, errors = (np.array(list(own.coefficients.values())) for own in (result.model, result.stderr))
            covered.append(abs(estimates - list(values.values())) < 1.959964 * errors)
        shares = 100 * np.mean(covered, 0)
        found.append([name, f"{samples:,}", f"{shares.min():.1f} to {shares.max():.1f}"])
    return table([f"Regression on {rows} rows", "samples", "coverage, %"], found)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(machine("rcopula"))
    for section in sys.argv[1:] or ("gradients", "series", "coverage"):
        print("", globals()[section](), sep="\n", flush=True)
