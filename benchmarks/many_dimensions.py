"""Structured, factor and skew t copulas, in float64: `python -m benchmarks.many_dimensions [section ...]`.

The sections are structures, factors and first_calls. Real data is read from ../shared/data if it is there.
"""

import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np

import jaxcop as jc
from benchmarks import first_runs
from benchmarks.timing import in_fresh_process, machine, once, table, warm
from jaxcop.correlations import AR1, Blocks, Exchangeable, LowRank, Toeplitz

KEY, ROWS = jax.random.key(0), 200
STRUCTURES = {
    "Exchangeable": lambda dim: Exchangeable(0.3, dim),
    "AR1": lambda dim: AR1(0.7, dim),
    "Toeplitz, 5 lags": lambda dim: Toeplitz([0.5, 0.2, -0.1, 0.1, 0.1], dim),
    "Blocks, 5 groups": lambda dim: Blocks(0.2 + 0.3 * np.eye(5), np.arange(dim) % 5),
    "LowRank, rank 5": lambda dim: LowRank(np.random.default_rng(0).uniform(-0.4, 0.4, (dim, 5))),
}
MODELS = {
    "StudentT, rank 2": "jc.StudentT(jc.correlations.LowRank(np.stack([r, r * np.cos(np.arange(d))], 1) * 0.8), 5.0)",
    "Gaussian, Toeplitz": "jc.Gaussian(jc.correlations.Toeplitz([0.6, 0.2], d))",
    "Factor, Gumbel links": "jc.Factor(jc.Gumbel(1 + r))",
    "Bi-factor, Gaussian links": "jc.Factor(jc.Gaussian(r), jc.Gaussian(r[::-1]), np.arange(d) % 3)",
    "SkewT": "jc.SkewT(0.4 + 0.6 * np.eye(d), np.full(d, -0.5), 5.0)",
}
CALLS = {
    "`sample`": "np.asarray(c.sample(key(0), 300))",
    "`log_prob`": "assert np.isfinite(np.asarray(c.log_prob(u))).all()",
    "`fit`": "assert jc.fit(c, u, stderr=d < 20).converged",
}


def structured(name):
    """Milliseconds in 2,000 and 20,000 dimensions, and the peak of the process in GB."""
    gradient, times = jax.jit(jax.grad(lambda c, u: c.log_prob(u).sum())), []
    for dim in (2000, 20_000):
        c = jc.StudentT(STRUCTURES[name](dim), 5.0)
        u = c.sample(KEY, ROWS)
        for call in (partial(c.log_prob, u), partial(gradient, c, u), partial(c.sample, KEY, ROWS)):
            once(call)
            times.append(1e3 * warm(call))
    return times, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def structures():
    rows = []
    for name in STRUCTURES:
        times, size = in_fresh_process(__spec__.name, "structured", name)
        rows.append([name, *(f"{times[k]:.0f}, {times[3 + k]:.0f}" for k in range(3)), f"{size:.2f}"])
    return table([f"StudentT, {ROWS} rows", "density, ms", "gradient, ms", "samples, ms", "GB"], rows)


def factors():
    import rscopulas

    start, path = jc.Factor([jc.Frank(2.0)] * 7), first_runs.REAL_DATA / "euro07.csv"
    simulated = jc.Factor(jc.Frank(np.linspace(7, 26, 7)))
    u = np.loadtxt(path, delimiter=",", skiprows=1) if path.exists() else np.asarray(simulated.sample(KEY, 239))
    ours = partial(jc.fit, start, u, margins="uniform")
    result, seconds = ours(), warm(ours, 3)
    rows = [["jaxcop", f"{seconds:.2f}", "", f"{result.log_likelihood:.3f}"]]
    for name, adapts in (("rscopulas, 25 fixed nodes", False), ("rscopulas, as it comes", True)):
        options = {"family_set": ["frank"], "include_rotations": False, "adaptive_quadrature": adapts}
        theirs, peer = once(partial(rscopulas.FactorCopula.fit, u, **options))
        rows.append([name, f"{peer:.2f}", f"{peer / seconds:.1f}", f"{theirs.diagnostics.loglik:.3f}"])
    return table(["Seven Frank links, with standard errors", "seconds", "ratio", "log-likelihood"], rows)


def first_calls():
    """Each call in a fresh process, on 300 rows that the model drew."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        first_runs.write_data(Path(folder))
        unit = min(
            first_runs.seconds(first_runs.OPENING.format(data="normal") + first_runs.UNIT, folder) for _ in range(3)
        )
        for name, code in MODELS.items():
            cells = {call: [] for call in CALLS}
            for dim in (15, 200):
                model = f"d = {dim}; r = np.linspace(0.4, 0.8, d); c = {code}\n"
                for call, line in CALLS.items():
                    line = f"np.save('u.npy', {line})" if call == "`sample`" else f"u = np.load('u.npy'); {line}"
                    if call != "`fit`" or dim == 15 or not name.startswith(("Bi-factor", "SkewT")):
                        script = first_runs.script(first_runs.Job(name, "normal", model + line))
                        cells[call].append(f"{first_runs.seconds(script, folder) / unit:.1f}")
            rows.append([name, *map(", ".join, cells.values())])
            print(rows[-1], file=sys.stderr, flush=True)
    return table([f"Units of {unit:.1f} s, in 15 and 200 dimensions", *CALLS], rows)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    print(machine("rscopulas"))
    for section in sys.argv[1:] or ("structures", "factors", "first_calls"):
        print("", globals()[section](), sep="\n", flush=True)
