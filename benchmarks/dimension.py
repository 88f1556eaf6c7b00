"""Show that the common Archimedean families cost time linear in the dimension, and compile in constant time.

    python benchmarks/dimension.py [--dims 3 10 30 100 300 1000] [--coordinates 2000000]

Every run handles the same number of coordinates, so a linear cost is a constant time per coordinate.
Compiling includes tracing and uses no cache. The targets are 5 s, and 15 s for a user's generator.
"""

import argparse
import time
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

import jaxcop as jc

FAMILIES = [(jc.Clayton, 2.0), (jc.Gumbel, 2.0), (jc.Frank, 5.0), (jc.Joe, 2.0), (jc.AliMikhailHaq, 0.7)]
USERS_DIM = 30


def measure(fn: Callable[..., Any], *args: Any) -> tuple[float, float]:
    """Seconds to compile, and the best of three runs."""
    jax.clear_caches()
    start = time.perf_counter()
    program = jax.jit(fn).lower(*args).compile()
    compiling, runs = time.perf_counter() - start, []
    for _ in range(3):
        start = time.perf_counter()
        result = jax.block_until_ready(program(*args))
        runs.append(time.perf_counter() - start)
    assert jnp.isfinite(result).all()
    return compiling, min(runs)


def report(name: str, c: jc.Copula, coordinates: int) -> None:
    key, rows = jax.random.key(0), max(coordinates // c.dim, 1)
    u = jax.random.uniform(key, (rows, c.dim), minval=0.01, maxval=0.99)
    timings = measure(lambda c, u: c.log_prob(u), c, u), measure(lambda c, key: c.sample(key, rows), c, key)
    cells = [cell for compiling, running in timings for cell in (f"{compiling:.1f}", f"{1e9 * running / u.size:.0f}")]
    print("|", " | ".join([name, str(c.dim), *cells]), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--dims", type=int, nargs="+", default=[3, 10, 30, 100, 300, 1000])
    parser.add_argument("--coordinates", type=int, default=2_000_000)
    options = parser.parse_args()
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_enable_compilation_cache", False)

    print("| Copula | dim | log_prob: compile, s | ns per coordinate | sample: compile, s | ns per coordinate |")
    print("|---|---|---|---|---|---|")
    for family, theta in FAMILIES:
        for dim in options.dims:
            report(family.__name__, family(theta, dim), options.coordinates)
    phi = jc.Parametric(lambda t, theta: (1 / t - 1) ** theta, theta=1.5)
    inverses = {"with": lambda s, theta: 1 / (1 + s ** (1 / theta)), "without": None}
    for word, inverse in inverses.items():
        report(
            f"from_generator {word} its inverse", jc.from_generator(phi, USERS_DIM, inverse), options.coordinates // 100
        )


if __name__ == "__main__":
    main()
