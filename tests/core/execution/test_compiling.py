import subprocess
import sys

import jax
import numpy as np

from jaxcop._core.execution import compiling


def test_a_compiler_that_lacks_the_option_still_compiles(monkeypatch):
    monkeypatch.setattr(compiling, "_WIDE_VECTORS", {"xla_cpu_an_option_since_withdrawn": 1})
    assert compiling.jit_wide(lambda x: 2 * x)(np.float64(3)) == 6


def test_concrete_arguments_inside_another_jit():
    double = compiling.jit_wide(lambda x: 2 * x)
    assert jax.jit(lambda y: double(np.float64(3)) + y)(1.0) == 7


def test_importing_loads_no_slow_package():
    script = "import sys, jaxcop; print(*{'scipy', 'optax', 'tqdm', 'matplotlib', 'numpyro'} & set(sys.modules))"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
