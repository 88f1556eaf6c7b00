"""`fit_table` beside SDV's copulas, gcimpute and scikit-learn: `python -m benchmarks.tables [section ...]`.

The sections are synthesis, imputation and speed. They need `pip install copulas gcimpute scikit-learn`.
"""

import contextlib
import os
import resource
import signal
import sys
import warnings

import jax
import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import jaxcop as jc
from benchmarks.timing import in_fresh_process, machine, once, table

SPLITS, MOST_ROWS, GAPS, DRAWS = 3, 3000, 0.2, 100
MOST_SECONDS, MOST_BYTES = 45, 12 * 2**30
FROM_SCIKIT_LEARN = "iris", "wine", "diabetes", "breast_cancer"
FROM_STATSMODELS = "anes96", "fair", "randhie", "star98"


def data_set(name, seed):
    """In a random order. All methods get the same floats, and we are told which column holds labels."""
    import statsmodels.api as sm
    from sklearn import datasets

    if name in FROM_STATSMODELS:
        frame = getattr(sm.datasets, name).load_pandas().data
    else:
        frame = getattr(datasets, f"load_{name}")(as_frame=True).frame
    frame = frame.astype(float).sample(frac=1, random_state=seed).head(MOST_ROWS).reset_index(drop=True)
    return frame, {"target": "labels"} if name in ("iris", "wine") else None


def distances(synthetic, held_out):
    """The columns' mean Kolmogorov distance, their rank correlations' mean error, and the energy distance."""
    columns = np.mean([stats.ks_2samp(synthetic[name], held_out[name], method="asymp")[0] for name in held_out])
    pairs = abs(synthetic.corr("spearman") - held_out.corr("spearman")).to_numpy()
    a, b = (((x - held_out.mean()) / held_out.std()).to_numpy() for x in (synthetic, held_out))
    b, a = b[np.isfinite(b).all(1)], a[np.isfinite(a).all(1)]  # SDV draws a few infinite values
    energy = 2 * cdist(a, b).mean() - sum(cdist(x, x).sum() / (len(x) * (len(x) - 1)) for x in (a, b))
    return columns, np.nanmean(pairs[np.triu_indices(len(pairs), 1)]), energy


def synthesis():
    from copulas.multivariate import GaussianMultivariate

    rows = []
    for name in FROM_SCIKIT_LEARN + FROM_STATSMODELS:
        found = []
        for seed in range(SPLITS):
            frame, roles = data_set(name, seed)
            train, held_out = frame[::2], frame[1::2]
            (peer := GaussianMultivariate(random_state=seed)).fit(train)
            ours = jc.fit_table(train, margins=roles).sample(jax.random.key(seed), MOST_ROWS)
            found.append([distances(synthetic, held_out) for synthetic in (ours, peer.sample(MOST_ROWS))])
        rows.append([name, *(f"{ours:.3f}, {theirs:.3f}" for ours, theirs in np.mean(found, 0).T)])
        print(rows[-1], file=sys.stderr, flush=True)
    return table(["Ours, then SDV's", "columns", "pairs", "energy"], rows)


def by_gcimpute(holes):
    from gcimpute.gaussian_copula import GaussianCopula

    np.round_ = np.round  # it still uses this name, which NumPy 2 dropped
    try:
        with contextlib.redirect_stdout(None):
            return GaussianCopula().fit_transform(holes.to_numpy())
    except ValueError:
        return np.nan * holes


def by_scikit_learn(holes):
    from sklearn.experimental import enable_iterative_imputer  # noqa: F401
    from sklearn.impute import IterativeImputer

    return IterativeImputer(random_state=0).fit_transform(holes.to_numpy())


def imputation():
    """Errors are relative to those of each column's median, or mean, and are averaged over the columns."""
    rows = []
    for name in FROM_SCIKIT_LEARN + FROM_STATSMODELS:
        found = []
        for seed in range(SPLITS):
            frame, roles = data_set(name, seed)
            is_gap = np.random.default_rng(seed).random(frame.shape) < GAPS
            is_gap[is_gap.all(1)] = False  # gcimpute refuses an empty row
            holes = frame.mask(is_gap)
            model = jc.fit_table(holes, margins=roles)
            means = np.mean(model.impute(jax.random.key(seed), holes, times=DRAWS), 0)
            filled = model.impute(None, holes), means, by_gcimpute(holes), by_scikit_learn(holes)
            errors = [abs(frame - np.asarray(x)) for x in filled]
            absolute = abs(frame - holes.fillna(holes.median())).mean()
            square = ((frame - holes.fillna(holes.mean())) ** 2).mean()
            found.append([[(e.mean() / absolute).mean(), np.sqrt((e**2).mean() / square).mean()] for e in errors])
        rows.append([name, *(", ".join(f"{x:.3f}" for x in own) for own in np.mean(found, 0).T)])
        print(rows[-1], file=sys.stderr, flush=True)
    return table(["Our medians, our means, gcimpute, scikit-learn", "absolute error", "root mean square error"], rows)


def mixed_table(rows=100_000):
    """Six each of normal, skewed, count, binary and five-level columns, of which two are labels."""
    rng = np.random.default_rng(0)
    loadings = rng.uniform(-0.5, 0.5, (3, 30))
    z = rng.normal(size=(rows, 3)) @ loadings + rng.normal(size=(rows, 30)) * np.sqrt(1 - (loadings**2).sum(0))
    kinds = [z[:, :6], np.exp(z[:, 6:12]), np.floor(np.exp(1 + z[:, 12:18] / 2)), z[:, 18:24] > 0.5]
    return pd.DataFrame(np.hstack([*kinds, np.digitize(z[:, 24:], [-1, -0.3, 0.3, 1])])).rename(columns="x{}".format)


def give_up(*_):
    print(MOST_SECONDS, flush=True)
    os._exit(0)


def first_fit(method, gaps):
    from copulas.multivariate import GaussianMultivariate
    from gcimpute.gaussian_copula import GaussianCopula

    np.round_ = np.round
    warnings.simplefilter("ignore")
    frame = mixed_table()
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < float(gaps))
    fits = {
        "jaxcop": lambda: jc.fit_table(frame, margins={"x28": "labels", "x29": "labels"}),
        "SDV's copulas": lambda: GaussianMultivariate().fit(frame),
        "gcimpute": lambda: GaussianCopula().fit(frame.to_numpy()),
        "gcimpute, by minibatches": lambda: GaussianCopula(training_mode="minibatch-offline").fit(frame.to_numpy()),
        "scikit-learn": lambda: by_scikit_learn(frame),
    }
    # SDV tries kernel margins, whose time and memory grow as the square of the rows.
    resource.setrlimit(resource.RLIMIT_AS, (MOST_BYTES, MOST_BYTES))
    signal.signal(signal.SIGALRM, give_up)
    signal.alarm(MOST_SECONDS)
    return once(lambda: fits[method]() is None)[1]


def speed():
    rows = []
    for gaps, peers in ((0.0, ["SDV's copulas"]), (0.1, ["gcimpute", "gcimpute, by minibatches", "scikit-learn"])):
        ours = in_fresh_process(__spec__.name, "first_fit", "jaxcop", gaps)
        for peer in peers:
            theirs = in_fresh_process(__spec__.name, "first_fit", peer, gaps)
            over = "over " * (theirs >= MOST_SECONDS)
            rows.append([peer, f"{gaps:.0%}", f"{ours:.1f}", f"{over}{theirs:.0f}", f"{over}{theirs / ours:.1f}"])
            print(rows[-1], file=sys.stderr, flush=True)
    return table(["100,000 rows by 30", "missing", "our first fit, s", "the peer's, s", "ratio"], rows)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    warnings.simplefilter("ignore")
    print(machine("copulas", "gcimpute", "scikit-learn"))
    for section in sys.argv[1:] or ("synthesis", "imputation", "speed"):
        print("", globals()[section](), sep="\n", flush=True)
