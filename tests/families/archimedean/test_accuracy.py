"""Every family against mpmath, from next to independence to |tau| = 0.98 or the family's end."""

import itertools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcop as jc
from tests.families.archimedean import textbook

NEAR = 2.0**-20
LEVELS = [1e-5, 1.01e-5, 0.02, 0.3, 0.7, 0.99, 1 - 1e-4]
PARAMETERS = {
    "Clayton": [-0.9899, -0.4, -NEAR, NEAR, 2, 98],
    "Nelsen2": [1.0101, 1.5, 7, 100],
    "AliMikhailHaq": [-1, -NEAR, 0.5, 1 - NEAR],
    "Gumbel": [1 + NEAR, 1.7, 50],
    "Frank": [-198, -3, NEAR, 0.09, 6, 198],
    "Joe": [1 + NEAR, 2.5, 99],
    "Nelsen7": [0.01, 0.5, 0.95, 1 - NEAR],
    "Nelsen8": [1.01, 3, 1000],
    "GumbelBarnett": [NEAR, 0.4, 1],
    "Nelsen10": [NEAR, 0.4, 1],
    "Nelsen11": [NEAR, 0.2, 0.5],
    "Nelsen12": [1, 1 + NEAR, 2.5, 33.4],
    "Nelsen13": [NEAR, 0.5, 1 + NEAR, 4, 198],
    "Nelsen14": [1 + NEAR, 2.5, 49.5],
    "GenestGhoudi": [1.005, 2.5, 50.5],
    "Nelsen16": [4e-5, 0.1, 2, 1e4],
    "Nelsen17": [-300, -5, -1 + NEAR, NEAR, 3, 297],
    "Nelsen18": [2, 5, 67],
    "Nelsen19": [NEAR, 0.7, 64],
    "Nelsen20": [NEAR, 0.5, 3, 9.8],
    "Nelsen21": [1.006, 2.5, 99],
    "Nelsen22": [NEAR, 0.4, 1],
    "BB1": [(NEAR, 1 + NEAR), (0.8, 1.5), (12, 7)],
    "BB6": [(1 + NEAR, 1), (2, 1.5), (12, 7)],
    "BB7": [(1, NEAR), (2, 1.5), (30, 80)],
    "BB8": [(1 + NEAR, 0.5), (3, NEAR), (3, 0.8), (4, 1), (150, 0.7)],
}
COMMON = ["Clayton", "AliMikhailHaq", "Gumbel", "Frank", "Joe"]
BIVARIATE = ["Nelsen2", "Nelsen7", "Nelsen8", "Nelsen18"]
TOLERANCES = {np.float64: (1e-9, 3e-8), np.float32: (1e-3, 3e-2)}


# Each case is a compilation. Where a row shares its formulas with one of these, a routine run
# checks it in double precision and two dimensions only.
EVERYTHING = bool(os.environ.get("JAXCOP_TEST_EVERYTHING"))
IN_SINGLE = [*COMMON, "Nelsen7", "Nelsen18", "Nelsen19", "Nelsen20"]
IN_HIGH_DIMENSIONS = [*COMMON, "Nelsen10", "Nelsen16", "Nelsen20", "Nelsen22", "BB6"]


def precisions(is_routine):
    return [np.float64, np.float32] if is_routine or EVERYTHING else [np.float64]


def digits(name):
    """Enough for 1 − (1 − t)^θ and its kin at the largest θ."""
    return {"Joe": 460, "Nelsen21": 460, "BB6": 130, "BB7": 200, "BB8": 160, "Frank": 160, "Nelsen17": 160}.get(
        name, 110
    )


def computed(name, parameters, points, with_cdf):
    """What `textbook.evaluate` gives, for each row of parameters and each point."""

    def at(parameters, u):
        c = getattr(jc, name)(*parameters, dim=len(u))
        slope = jax.value_and_grad(lambda first: getattr(jc, name)(first, *parameters[1:], dim=len(u)).log_prob(u))
        return jnp.stack([*((c.cdf(u), c.hfunc(u)) if with_cdf else ()), *slope(parameters[0])])

    with jax.enable_x64(points.dtype == np.float64):
        return np.array(jax.jit(jax.vmap(jax.vmap(at, (None, 0)), (0, None)))(parameters, points))


def assert_accurate(name, parameters, points, dtypes):
    """Inputs are single-precision numbers, so that one reference serves both precisions."""
    parameters, points = np.array(parameters, np.float32).reshape(len(parameters), -1), np.array(points, np.float32)
    dim = points.shape[1]
    exact = np.array([textbook.evaluate(name, row.tolist(), points, digits(name)) for row in parameters])
    exact = exact if dim == 2 else exact[..., 2:]
    for dtype in dtypes:
        found = computed(name, parameters.astype(dtype), points.astype(dtype), dim == 2)
        assert found.dtype == dtype
        if (name, dim, dtype) == ("Nelsen17", 30, np.float32):  # at the end of its domain, near (1, …, 1)
            assert np.isnan(found[3, 2]).all()
            found[3, 2] = exact[3, 2]
        assert not np.isnan(found[(np.abs(exact[..., -2:]) < np.finfo(dtype).max / 100).all(-1)]).any()
        value, slope = TOLERANCES[dtype]
        allowed = np.array([value, value, value, slope]) if dim == 2 else dim * np.array([value, slope])
        floor = np.array([100 * np.finfo(dtype).tiny / value] * 2 + [1, 1])[-len(allowed) :]
        with np.errstate(invalid="ignore", over="ignore"):
            errors = np.abs(found - exact) / (np.abs(exact) + floor) / allowed
            # The zero set, and numbers that the dtype cannot hold.
            errors[found == exact.astype(dtype)] = 0
            errors[np.isinf(exact[..., -2:].astype(dtype)).any(-1), -1] = 0
        worst = np.unravel_index(np.argmax(np.nan_to_num(errors, nan=np.inf)), errors.shape)
        assert errors[worst] <= 1, (
            dtype,
            parameters[worst[0]],
            points[worst[1]][:3],
            worst,
            found[worst],
            exact[worst],
        )


@pytest.mark.parametrize("name", PARAMETERS)
def test_two_dimensions(name):
    pairs = [*itertools.combinations_with_replacement(LEVELS, 2), (0.7, 0.02), (1 - 1e-4, 0.3), (0.3, 0.29)]
    # 0.3 + 0.7 is the zero curve of W, where no relative accuracy is possible.
    pairs = [(u, 0.72 if v == 0.7 else v) for u, v in pairs]
    assert_accurate(name, PARAMETERS[name], pairs, precisions(name in IN_SINGLE))


def spread_points(dim):
    rng = np.random.default_rng(dim)
    ranges = [(0.01, 0.99), (0.4, 0.401), (0.99, 1 - 1e-4)]
    return [*(rng.choice(rng.uniform(*ends, 6), dim) for ends in ranges), rng.choice(LEVELS, dim), np.full(dim, 1e-5)]


def valid_parameters(name, dim):
    if name.startswith("BB"):
        return PARAMETERS[name]
    domain = getattr(jc, name)._theta_domain(dim)
    edge = 0.99 * domain.high if domain.high < 1 else domain.low + 0.01 * abs(domain.low)
    inside = [theta for theta in PARAMETERS[name] if domain.low <= theta <= domain.high]
    return [*inside[:1], *inside[1:][-2:], *([edge] if abs(edge - 1) > 0.011 and abs(edge) > 1e-30 else [])]


@pytest.mark.parametrize("name", [n for n in PARAMETERS if n not in BIVARIATE] if EVERYTHING else IN_HIGH_DIMENSIONS)
def test_high_dimensions(name):
    dim = 150 if name in COMMON else 30
    assert_accurate(name, valid_parameters(name, dim), spread_points(dim), precisions(name in ("Gumbel", "Frank")))


@pytest.mark.exhaustive
@pytest.mark.parametrize("dim", [10, 127])
@pytest.mark.parametrize("name", ["Frank", "Joe", "AliMikhailHaq"])
def test_short_rows(name, dim):
    assert_accurate(name, valid_parameters(name, dim), spread_points(dim), precisions(True))


@pytest.mark.parametrize("name", COMMON)
def test_a_thousand_dimensions_stay_finite(name):
    theta, points = np.array(valid_parameters(name, 1000)[:3]), np.array(spread_points(1000))
    with jax.enable_x64(False):
        assert np.isfinite(getattr(jc, name)(theta[:, None], 1000).log_prob(points)).all()


@pytest.mark.exhaustive
@pytest.mark.parametrize(("dim", "dtype"), [(12, np.float32), (20, np.float32), (45, np.float32), (64, np.float64)])
def test_nelsen_17_is_nan_where_its_alternating_sum_has_lost_its_digits(dim, dtype):
    thetas = np.float32(jc.Nelsen17._theta_domain(dim).low * np.array([[0.999], [0.9], [0.5]]))
    points = np.float32(np.outer([0.99, 0.9, 0.6, 0.3, 0.05, 1e-3], np.ones(dim)) ** (1 / dim))
    exact = np.array([textbook.evaluate("Nelsen17", row.tolist(), points, 160) for row in thetas])[..., 2:]
    found = computed("Nelsen17", thetas.astype(dtype), points.astype(dtype), False)
    lost = np.isnan(found[..., 0])
    assert lost[0, 0]
    assert not lost[:, -2:].any()
    assert np.isnan(found[lost]).all()
    allowed = 2 * np.finfo(dtype).eps ** 0.25
    np.testing.assert_allclose(found[~lost], exact[~lost], rtol=allowed, atol=allowed)
