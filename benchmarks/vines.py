"""Vines beside pyvinecopulib on two threads, in float64: `python -m benchmarks.vines [section ...]`.

The sections are evaluation, selection, memory, coverage and kernel.
Real data is read from ../shared/data if it is there.
"""

import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pyvinecopulib as pv

import jaxcop as jc
from benchmarks.timing import in_fresh_process, machine, once, table
from tests.compilations import compilations

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
FAMILIES = [
    getattr(pv.BicopFamily, name) for name in ("indep", "gaussian", "student", "clayton", "gumbel", "frank", "joe")
]
ROWS, KEY = 100_000, jax.random.key(0)


def their_vine(dim, seed=0, trees=None):
    """A random structure, with the seven families equally often, and dependence that fades from tree to tree."""
    rng = np.random.default_rng(seed)

    def pair(level, family):
        if family == pv.BicopFamily.indep:
            return pv.Bicop()
        tau, sign = rng.uniform(0.3, 0.6) / (1 + level), rng.choice([-1, 1])
        if family in (pv.BicopFamily.gaussian, pv.BicopFamily.student):
            values = np.array([[np.sin(np.pi / 2 * sign * tau)], [rng.uniform(3, 10)]])
            return pv.Bicop(family, 0, values if family == pv.BicopFamily.student else values[:1])
        degrees = 0 if family == pv.BicopFamily.frank else int(rng.choice([0, 180]) + 90 * (sign < 0))
        return pv.Bicop(family, degrees, pv.Bicop(family, degrees).tau_to_parameters(sign * tau))

    kinds = iter(rng.permutation(np.resize(np.arange(7), dim**2 // 2)))
    pairs = [[pair(level, FAMILIES[next(kinds)]) for _ in range(dim - 1 - level)] for level in range(trees or dim - 1)]
    return pv.Vinecop.from_structure(structure=pv.RVineStructure.sample(dim, seeds=[seed]), pair_copulas=pairs)


def evaluated(dim):
    """Our first call is on one vine, and the timed ones on another."""
    theirs = their_vine(dim)
    ours, other = (jc.Vine.from_vinecopulib(vine.to_json()) for vine in (theirs, their_vine(dim, seed=1)))
    u = np.asfortranarray(ours.sample(KEY, ROWS))
    jax.clear_caches()
    tasks = {
        "density": (lambda vine: vine.pdf(u), lambda: theirs.pdf(u, num_threads=2)),
        "Rosenblatt": (lambda vine: vine.rosenblatt(u), lambda: theirs.rosenblatt(u, num_threads=2)),
        "samples": (lambda vine: vine.sample(KEY, ROWS), lambda: theirs.sample(ROWS, num_threads=2)),
    }
    for name, (own, peer) in tasks.items():
        first = once(partial(own, other))[1]
        with compilations() as compiled:
            times = np.min([[once(partial(own, ours))[1], once(peer)[1]] for _ in range(2 if dim < 50 else 1)], 0)
        yield [f"{name}, {dim}", *(f"{x:.2f}" for x in (first, *times)), f"{times[1] / times[0]:.1f}", len(compiled)]


def evaluation():
    header = ["100,000 rows", "first call, s", "another structure, s", "peer, s", "ratio", "programs compiled for it"]
    return table(header, [*evaluated(15), *evaluated(50)])


def selecting(path, repeats):
    u = np.load(path)
    runs = [once(lambda: jc.select_vine(u, margins="uniform")) for _ in range(1 + int(repeats))]
    return float(runs[0][0].aic), [seconds for _, seconds in runs]


def selection():
    names = [name for name in ("daxreturns", "uranium") if (DATA / f"{name}.csv").exists()]
    tables = {name: np.loadtxt(DATA / f"{name}.csv", delimiter=",", skiprows=1) for name in names}
    tables = {name: x if name == "daxreturns" else pv.to_pseudo_obs(x) for name, x in tables.items()}
    for count, dim in ((1000, 50), (ROWS, 15)):
        tables[f"{count:,} rows by {dim}"] = their_vine(dim).sample(count, num_threads=2, seeds=[0])
    controls, rows = pv.FitControlsVinecop(family_set=FAMILIES, selection_criterion="aic", num_threads=2), []
    for name, u in tables.items():
        with tempfile.TemporaryDirectory() as folder:
            np.save(path := Path(folder) / "u.npy", u)
            aic, (first, *later) = in_fresh_process(__spec__.name, "selecting", path, 3 if name in names else 0)
        theirs, peer = once(lambda u=u: pv.Vinecop.from_data(np.asfortranarray(u), controls=controls))
        warm = [f"{min(later):.2f}", f"{peer / min(later):.1f}"] if later else ["", ""]
        rows.append([name, f"{peer:.1f}", f"{first:.1f}", f"{peer / first:.2f}", *warm, f"{aic - theirs.aic():+.1f}"])
    return table(["Selection", "peer, s", "first call, s", "ratio", "warm, s", "ratio", "our AIC less theirs"], rows)


def wide():
    vine = jc.Vine.from_vinecopulib(their_vine(1000, trees=3).to_json())
    u = vine.sample(KEY, 1000)
    return jc.select_vine(np.asarray(u), margins="uniform", max_trees=3).copula.log_prob(u)


def long():
    vine = jc.Vine.from_vinecopulib(their_vine(15).to_json())
    u = np.random.default_rng(0).uniform(size=(1_000_000, 15))
    return jax.grad(lambda vine: vine.log_prob(u).sum())(vine)


def peak(task):
    return once(globals()[task])[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def memory():
    tasks = {
        "1,000 rows by 1,000 with three trees: sample, select, density": "wide",
        "The gradient on a million rows by 15": "long",
    }
    found = {name: in_fresh_process(__spec__.name, "peak", task) for name, task in tasks.items()}
    return table(
        ["", "seconds", "GB"], ([name, f"{seconds:.0f}", f"{size:.1f}"] for name, (seconds, size) in found.items())
    )


def coverage(samples=1000, rows=500):
    pairs = {(0, 1): jc.Gumbel(2.0), (1, 2): jc.Gaussian(0.7), (2, 3): jc.rotate(jc.Gumbel(1.7), 90)}
    pairs |= {(0, 2, 1): jc.Gumbel(1.5), (1, 3, 2): jc.Gaussian(0.4), (0, 3, 1, 2): jc.Gaussian(-0.3)}
    truth = jc.Vine(pairs)

    def numbers(vine):
        return np.array([np.ravel(jax.tree.leaves(pair)[0])[-2:][0] for pair in vine.pairs.values()])

    def covered(x, **options):
        result = jc.fit(truth, x, **options)
        return abs(numbers(result.model) - numbers(truth)) < 1.959964 * numbers(result.stderr)

    draws, found = np.asarray(truth.sample(KEY, (samples, rows))), []
    for method, margins in (("sequential", "ranks"), ("sequential", "uniform"), ("mle", "ranks")):
        shares = np.mean([covered(x, method=method, margins=margins) for x in draws], 0)
        found.append([f"{method}, {margins}", *(f"{share:.1%}" for share in shares)])
    return table([f"95% intervals, {samples:,} samples of {rows} rows", *map(str, pairs)], found)


def kernel(samples=10):
    family, controls = pv.BicopFamily, pv.FitControlsBicop(family_set=[pv.BicopFamily.tll])
    truths = {"Gaussian 0.6": (family.gaussian, [0.6]), "t, 0 with df 2.5": (family.student, [0, 2.5])}
    truths |= {"Clayton 1": (family.clayton, [1]), "Gumbel 5": (family.gumbel, [5]), "Frank 8": (family.frank, [8])}
    truths |= {"Tawn": (family.tawn, [0.4, 1, 4])}

    def gain(name, rows, seed):
        truth = pv.Bicop(truths[name][0], 0, np.array(truths[name][1], float)[:, None])
        u, new = pv.to_pseudo_obs(truth.sample(rows, seeds=[seed])), truth.sample(20_000, seeds=[samples])
        theirs = np.log(pv.Bicop.from_data(u, controls=controls).pdf(new))
        return np.mean(jc.fit(jc.Kernel, u).copula.log_prob(new) - theirs)

    def gains(rows):
        return [f"{np.mean([gain(name, rows, seed) for seed in range(samples)]):+.3f}" for name in truths]

    return table(["Rows", *truths], ([rows, *gains(rows)] for rows in (200, 1000, 5000)))


def main(arguments):
    jax.config.update("jax_enable_x64", True)
    print(machine("pyvinecopulib"))
    for section in arguments or ("evaluation", "selection", "memory", "coverage", "kernel"):
        print(f"\n{globals()[section]()}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
