"""Ordinary jobs as whole scripts in fresh processes: `python -m benchmarks.first_runs [name ...]`.

Times are in units of a script that imports JAX and pandas, reads a CSV and runs one jitted gradient.
Each job runs without a disk cache, and then a second time with one.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.timing import machine, table

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
OPENING = """
import jax, numpy as np, pandas as pd
jax.config.update("jax_enable_x64", True)
x = pd.read_csv("{data}.csv")
"""
UNIT = """
import jax.numpy as jnp
def log_likelihood(theta, u):
    s = -jnp.log(u)
    root = jnp.sum(s**theta, 1) ** (1 / theta)
    slopes = jnp.sum(s + (theta - 1) * jnp.log(s), 1)
    return jnp.sum(slopes - root + (1 - 2 * theta) * jnp.log(root) + jnp.log(root + theta - 1))
print(jax.jit(jax.grad(log_likelihood))(2.0, (x.rank() / (len(x) + 1)).to_numpy()[:, :2]))
"""
LIBRARY = """
import jaxcop as jc
M, key = jc.margins, jax.random.key
def show(result):
    print(result)
    assert result.converged and np.isfinite(result.covariance).all()
"""


class Job(NamedTuple):
    title: str
    data: str
    code: str


JOBS = {
    "one": Job("A one-parameter fit", "normal", "show(jc.fit(jc.Gumbel, x.iloc[:1000, :2]))"),
    "twenty": Job(
        "Twenty such fits, of 250 to 5,000 rows",
        "normal",
        "for rows in range(250, 5001, 250): show(jc.fit(jc.Gumbel, x.iloc[:rows, :2]))",
    ),
    "frank": Job("Frank in five dimensions", "normal", "show(jc.fit(jc.Frank, x[:1000]))"),
    "joe": Job("Joe in four dimensions", "normal", "show(jc.fit(jc.Joe, x.iloc[:1000, :4]))"),
    "student": Job("StudentT in three dimensions", "returns", "show(jc.fit(jc.StudentT, x.iloc[:, :3]))"),
    "given": Job(
        "1,000 samples of a Gaussian `Joint`, given two of its three Poisson values",
        "counts",
        """
joint = jc.Joint(jc.Gaussian(0.5 + 0.5 * np.eye(3)), [M.Poisson(3.0), M.Poisson(5.0), M.Poisson(4.0)])
assert np.isfinite(np.asarray(joint.sample(key(0), 1000, given={0: 2, 1: 7}))).all()
""",
    ),
    "select": Job("`select` with its default families", "returns", "print(jc.select(x.iloc[:, :2]))"),
    "loss": Job(
        "Gumbel with Lomax margins, 1,500 censored claims",
        "loss",
        """
flags = np.column_stack([x["censored"] == 1, np.zeros(len(x), bool)])
show(jc.fit(jc.Joint(jc.Gumbel(1.2), [M.Lomax(2.0, 1.0)] * 2), x[["loss", "alae"]], censored=flags))
""",
    ),
    "counts": Job(
        "Gaussian with two Poisson margins",
        "counts",
        "show(jc.fit(jc.Joint(jc.Gaussian(0.0), [M.Poisson(1.0)] * 2), x))",
    ),
    "stages": Job(
        "StudentT with 15 StudentT margins, 1,158 rows, in two stages",
        "returns",
        'show(jc.fit(jc.Joint(jc.StudentT(np.eye(15), 8.0), [M.StudentT(5.0)] * 15), x, method="two_stage"))',
    ),
    "mixed": Job(
        "Gaussian on 500 rows of five mixed columns, a tenth missing",
        "mixed",
        """
margins = [M.Normal(), M.Gamma(2.0), M.Bernoulli(0.5), M.Bernoulli(0.5), M.Poisson(1.0)]
show(jc.fit(jc.Joint(jc.Gaussian(np.eye(5)), margins), x, nan="marginalize"))
""",
    ),
    "regression": Job(
        "Gumbel with ten coefficients on 100,000 rows",
        "covariates",
        """
model = jc.Regression(jc.Gumbel(1.5), {"theta": list(x.columns[2:])})
show(jc.fit(model, x.iloc[:, :2], covariates=x))
""",
    ),
    "floods": Job(
        "33 years of floods: margins, selection, and a plot of the 100-year curve with its band",
        "fox",
        """
x = x[["berlin", "wright"]]
margins = [jc.select_margin(x[name])[0].model for name in x]
print(ranking := jc.select(x, "extreme_value"))
show(result := jc.fit(jc.Joint(ranking[0].copula, margins), x))
jc.plot.return_curves(result, x, periods=[100]).figure.savefig("floods.png")
""",
    ),
    "claims": Job(
        "1,500 censored claims: selection, and a regression on the policy's limit",
        "loss",
        """
y, flags = x[["loss", "alae"]], np.column_stack([x["censored"] == 1, np.zeros(len(x), bool)])
print(ranking := jc.select(y, censored=flags))
x["unlimited"], x["log_limit"] = x["limit"] < 0, np.log(x["limit"].where(x["limit"] > 0, 3e5) / 3e5)
model = jc.Regression(ranking[0].copula, {"theta": ["log_limit", "unlimited"]})
show(jc.fit(model, y, covariates=x, censored=flags))
""",
    ),
    "table": Job(
        "A table of 1,000 rows by 10, with holes: fitted, imputed and synthesised",
        "table",
        """
x["grade"] = pd.Categorical(x["grade"], ["low", "middle", "high"], ordered=True)
table = jc.fit_table(x)
print(table)
assert table.impute(None, x).notna().all(axis=None)
print(table.sample(key(0), 10_000, given={"region": "north", "age": jc.Interval(30, 40)}).describe())
""",
    ),
    "tau": Job("Clayton by inverting tau", "normal", 'show(jc.fit(jc.Clayton, x.iloc[:1000, :2], method="tau"))'),
    "squares": Job("Marshall-Olkin by least squares", "normal", "show(jc.fit(jc.MarshallOlkin, x.iloc[:1000, :2]))"),
    "bootstrap": Job(
        "`bootstrap` of Gumbel, 200 replicates",
        "normal",
        "assert np.asarray(jc.bootstrap(key(0), jc.Gumbel, x.iloc[:1000, :2]).converged).all()",
    ),
    "goodness": Job(
        "`goodness_of_fit` of Gumbel, 200 rows, 999 replicates",
        "normal",
        "print(jc.goodness_of_fit(key(0), jc.Gumbel, x.iloc[:200, :2]))",
    ),
    "independence": Job(
        "`independence_test`, 200 rows", "normal", "print(jc.independence_test(key(0), x.iloc[:200, :2]))"
    ),
}


def write_data(folder):
    """The real claims, floods and returns where they are at hand, and otherwise simulated ones of the same shape."""
    rng = np.random.default_rng(0)

    def uniforms(rows, dim, df=np.inf):
        scores = stats.multivariate_t.rvs(shape=(1 + np.eye(dim)) / 2, df=df, size=rows, random_state=rng)
        return stats.t.cdf(scores, df)

    u = uniforms(500, 5)
    laws = [stats.norm(10, 3), stats.gamma(3), stats.bernoulli(0.3), stats.bernoulli(0.6), stats.poisson(4)]
    mixed = np.column_stack([law.ppf(column) for law, column in zip(laws, u.T, strict=True)])
    claims, returns = stats.lomax.ppf(uniforms(1500, 2), [1.1, 2.1], scale=14000), uniforms(1158, 15, 8)
    tables = {
        "normal": stats.norm.ppf(uniforms(5000, 5)),
        "counts": stats.poisson.ppf(uniforms(1000, 2), [3, 5]),
        "mixed": np.where(rng.uniform(size=u.shape) < 0.1, np.nan, mixed),
        "loss": {"loss": claims[:, 0].clip(0, 4e5), "alae": claims[:, 1], "censored": 1 * (claims[:, 0] > 4e5)},
    }
    tables["covariates"] = np.column_stack([uniforms(100_000, 2), rng.normal(size=(100_000, 9)).round(3)])
    u = uniforms(1000, 10).T
    people = {
        "age": stats.binom.ppf(u[0], 100, 0.4) + rng.integers(-15, 15, 1000),
        "income": stats.lognorm.ppf(u[1], 0.8, scale=3e4).round(2),
        "claims": np.maximum(stats.norm.ppf(u[2]), 0) ** 2,
        "visits": stats.nbinom.ppf(u[3], 2, 0.4),
        "smokes": u[4] > 0.7,
        "grade": np.array(["low", "middle", "high"])[(3 * u[5]).astype(int)],
        "region": np.array(["north", "west", "south", "east"])[2 * (u[6] > 0.5) + (u[7] > 0.5)],
        "joined": (np.datetime64("2015-01-01") + (3000 * u[8]).astype(int)).astype(str),
        "height": stats.norm.ppf(u[9], 1.7, 0.1),
        "country": "Norway",
    }
    tables["table"] = pd.DataFrame(people).mask(rng.uniform(size=(1000, 10)) < 0.1)
    tables["loss"]["limit"] = np.where(claims[:, 0] > 4e5, 4e5, rng.choice([-99, 5e5, 1e6], 1500))
    tables["fox"] = dict(zip(["berlin", "wright"], stats.gumbel_r.ppf(uniforms(33, 2), [3, 12], [1, 4]).T, strict=True))
    if REAL_DATA.is_dir():
        tables["fox"] = pd.read_csv(REAL_DATA / "fox.csv")
        tables["loss"], returns = pd.read_csv(REAL_DATA / "loss.csv"), pd.read_csv(REAL_DATA / "daxreturns.csv")
    for name, values in (tables | {"returns": 0.015 * stats.t.ppf(returns, 5)}).items():
        pd.DataFrame(values).to_csv(folder / f"{name}.csv", index=False)


def script(job, cached=False):
    return OPENING.format(data=job.data) + LIBRARY + 'jc.enable_disk_cache("cache")\n' * cached + job.code


def seconds(code, folder):
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    environment["PYTHONPATH"] = str(Path.cwd())
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", code], cwd=folder, env=environment, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def measure(job, folder, runs):
    """The unit and the job take turns, so that a busy spell falls on both alike."""
    codes = OPENING.format(data="normal") + UNIT, script(job), script(job, cached=True)
    seconds(codes[-1], folder)
    turns = [[seconds(code, folder) for code in codes] for _ in range(runs)]
    unit, cold, cached = map(statistics.median, zip(*turns, strict=True))
    return job.title, f"{cold:.1f}", f"{cold / unit:.1f}", f"{cached / unit:.1f}"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(JOBS))
    parser.add_argument("--runs", type=int, default=3, help="the median of this many counts")
    options = parser.parse_args()
    print(machine(), table(["Job", "Seconds", "Units", "With the disk cache"], []), sep="\n\n", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        write_data(Path(folder))
        for name in options.names or JOBS:
            print(f"| {' | '.join(measure(JOBS[name], folder, options.runs))} |", flush=True)


if __name__ == "__main__":
    main()
