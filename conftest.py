"""Settings shared by the tests and the doctests."""

import gc
import os

import jax
import jax.numpy as jnp
import pytest
from hypothesis import settings

import jaxcop as jc

pytest_plugins = ["pytester", "tests.resuming"]

jax.config.update("jax_enable_x64", True)
# Compiling takes most of the suite's time, and optimising takes most of that.
if not os.environ.get("JAXCOP_TEST_OPTIMIZED"):
    jax.config.update("jax_disable_most_optimizations", True)
    os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"  # for the processes that tests start
    if jax.__version_info__ < (0, 11):  # the older code generator is twice as quick, while it exists
        os.environ["XLA_FLAGS"] = os.environ.get("XLA_FLAGS", "") + " --xla_cpu_use_fusion_emitters=false"
# Tracing makes millions of objects, and records a call stack with each operation.
gc.set_threshold(200_000, 20, 20)
jax.config.update("jax_traceback_in_locations_limit", 0)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _doctest_names(doctest_namespace):
    doctest_namespace.update(jax=jax, jnp=jnp, jc=jc)


@pytest.fixture(autouse=True, scope="module")
def _release_programs():
    """A process can map only so many compiled programs."""
    yield
    jax.clear_caches()
