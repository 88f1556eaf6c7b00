"""Time the sample statistics against SciPy, and show that they grow as n log n in linear memory.

    python benchmarks/sample_measures.py [--rows 100000 1000000]

Each time is the best of a few runs after compiling, and includes ranking the raw data.
"""

import argparse
import math
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from scipy import stats

import jaxcop as jc

# Each statistic, as a function of an Empirical, and SciPy's version if it has one.
STATISTICS: dict[str, tuple[Callable[..., Any], Callable[..., Any] | None]] = {
    "Kendall's tau-b": (jc.kendall_tau, stats.kendalltau),
    "Spearman's rho": (jc.spearman_rho, stats.spearmanr),
    "Chatterjee's xi": (jc.chatterjee_xi, stats.chatterjeexi),
    "cdf at its own rows": (jc.Empirical.cdf_at_data, None),
}


def best_time(run: Callable[[], Any], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        jax.block_until_ready(run())
        times.append(time.perf_counter() - start)
    return min(times)


def compare(name: str, x: np.ndarray, repeats: int) -> str:
    ours, scipys = STATISTICS[name]
    program = jax.jit(ours).lower(jc.Empirical(x)).compile()
    value, seconds = program(jc.Empirical(x)), best_time(lambda: program(jc.Empirical(x)), repeats)
    n, scratch = len(x), program.memory_analysis().temp_size_in_bytes
    cells = [name, f"{n:,}", f"{1e3 * seconds:.0f}", f"{1e9 * seconds / (n * math.log2(n)):.1f}", f"{scratch / n:.0f}"]
    if scipys is None:
        return " | ".join([*cells, "", ""])
    ratio = seconds / best_time(lambda: scipys(*x.T).statistic, repeats)
    return " | ".join([*cells, f"{ratio:.2f}", f"{abs(value - scipys(*x.T).statistic):.0e}"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[10**5, 10**6])
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    print("| Statistic | Rows | ms | ns per n log₂ n | Scratch bytes per row | Time over SciPy's | Difference |")
    print("|---" * 7 + "|")
    for name in STATISTICS:
        for rows in arguments.rows:
            rng = np.random.default_rng(0)
            x = rng.normal(size=(rows, 2)) + rng.normal(size=(rows, 1))
            print(f"| {compare(name, x, arguments.repeats)} |", flush=True)


if __name__ == "__main__":
    main()
