import jax
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from jaxcop._numerics.random import threefry


@pytest.mark.parametrize("impl", ["threefry2x32", "rbg"])
@pytest.mark.parametrize(("dtype", "shape"), [(np.float64, (3, 5, 2)), (np.float32, (7,)), (np.float64, ())])
def test_uniforms_are_jax_s_own_moved_to_the_middle_of_their_cells(impl, dtype, shape):
    key = jax.random.key(2**40 + 7, impl=impl)
    found = jax.jit(threefry.uniform, static_argnums=(1, 2))(key, shape, dtype)
    assert found.dtype == dtype
    assert_array_equal(found, np.asarray(jax.random.uniform(key, shape, dtype)) + np.finfo(dtype).eps / 2)


def test_split_is_jax_s_own():
    key = jax.random.key(3)
    found = [jax.random.key_data(child) for child in jax.jit(threefry.split, static_argnums=1)(key, 3)]
    assert_array_equal(found, jax.random.key_data(jax.random.split(key, 3)))


def test_jax_s_older_layout_is_respected():
    key = jax.random.key(0)
    with jax.threefry_partitionable(False):
        assert_array_equal(threefry.uniform(key, (3,), float), jax.random.uniform(key, (3,)) + np.finfo(float).eps / 2)
