"""Other people's JAX: `shard_map`, the strict and debugging modes, and symbolic shapes."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxcop as jc
from tests.bestiary import all_specimens
from tests.devices import calls, modes

ROUTINE = {"Nelsen2", "StudentT", "Checkerboard"}


def tiers(routine, others):
    """These tests share no programs, so they need not wait for one worker."""

    def marks(name):
        return [pytest.mark.xdist_group(f"modes-{name}"), *([] if name in routine else [pytest.mark.exhaustive])]

    return [pytest.param(value, id=name, marks=marks(name)) for name, value in others.items()]


MAKERS = {specimen.name: specimen.make for specimen in all_specimens()}
faulty_on_old_jax = pytest.mark.xfail(
    jax.__version_info__ < (0, 10), reason="JAX 0.8 loses track of varying axes in nested loops", strict=False
)
CALLS = calls.EVERYDAY | calls.OTHERS
precisions = pytest.mark.parametrize("double", [True, pytest.param(False, marks=pytest.mark.exhaustive)])


@pytest.fixture(autouse=True)
def _traced_afresh():
    """The debugging modes see only what is traced or run under them."""
    jax.clear_caches()


@precisions
@pytest.mark.parametrize("make", tiers(ROUTINE, MAKERS))
def test_methods_and_gradients_under_shard_map_and_strict_promotion(make, double):
    with jax.enable_x64(double), modes.strictly():
        modes.trace_on_shards(make())


@precisions
@pytest.mark.parametrize("make", tiers({"Frank"}, MAKERS))
def test_measures_under_strict_promotion(make, double):
    with jax.enable_x64(double), modes.strictly():
        modes.trace_measures(make())


@faulty_on_old_jax
@precisions
@pytest.mark.parametrize("call", tiers(calls.EVERYDAY, CALLS))
def test_other_calls_under_shard_map_and_strict_promotion(call, double):
    with jax.enable_x64(double), modes.strictly():
        modes.trace_each_shard_alone(call, calls.rows())


@pytest.mark.parametrize("make", tiers({"Clayton"}, MAKERS))
def test_methods_make_no_nan_and_leak_no_tracer(make):
    with modes.debugging():
        c = make()
        u, key = np.random.default_rng(0).uniform(0.1, 0.9, (6, c.dim)), jax.random.key(0)
        assert not np.isnan(modes.evaluations(c, u)).any()
    with modes.debugging():
        assert not np.isnan(modes.draws(c, u, key)).any()


@pytest.mark.parametrize("call", tiers({"from_tau", "fit"}, CALLS))
def test_other_calls_make_no_nan_and_leak_no_tracer(call):
    with modes.debugging(), modes.strictly():
        jax.block_until_ready(call(calls.rows()))


def test_a_leak_is_still_caught():
    kept = []
    with modes.debugging(), pytest.raises(Exception, match="Leaked trace"):
        jax.jit(lambda x: kept.append(x + 1))(1.0)


def test_a_nan_in_a_result_is_still_caught():
    with jax.debug_nans(True), pytest.raises(FloatingPointError):
        jc.Independence().cdf(np.array([np.nan, 0.5]))


@pytest.mark.parametrize("make", tiers({"StudentT"}, MAKERS))
def test_exports_for_any_number_of_rows(make):
    c = make()
    assert str(modes.export_for_any_rows(c).out_avals[0].shape[0]) == "rows"


def test_one_export_serves_two_numbers_of_rows():
    joint = jc.Joint(jc.Clayton(2.0), [jc.margins.Normal(), jc.margins.Exponential()])
    exported = jax.export.export(jax.jit(joint.log_prob))(
        jax.ShapeDtypeStruct(jax.export.symbolic_shape("n, 2"), float)
    )
    x = np.asarray(calls.rows())
    for rows in (1, 7):
        assert_allclose(exported.call(x[:rows]), joint.log_prob(x)[:rows])


@precisions
@pytest.mark.parametrize(
    "family", tiers({"Frank"}, {f.__name__: f for f in (jc.Clayton, jc.Gumbel, jc.Frank, jc.Joe, jc.AliMikhailHaq)})
)
def test_means_over_a_frailty_under_strict_promotion(family, double):
    def masses(theta, u):
        c = family(theta, 16)
        return jnp.sum(c.volume(u / 2, u) + jc.reflect(c.margin(range(4)), (2, 3)).hfunc(u[:, :4], (0, 1)))

    with jax.enable_x64(double), modes.strictly():
        assert jax.eval_shape(jax.grad(masses), 1.0, jnp.full((3, 16), 0.5)).shape == ()
