"""Logs of normal and t box probabilities, by one-dimensional integrals in NumPy. Ends are scores."""

import numpy as np
from scipy import special


def scores(u, df=None):
    u = np.asarray(u, float)
    tail = np.minimum(u, 1 - u)
    size = -special.ndtri(tail)
    if df is not None:
        size = np.sqrt(df * special.betainccinv(0.5, df / 2, 2 * tail) / special.betaincinv(df / 2, 0.5, 2 * tail))
    return np.where(u < 0.5, -size, size)


def one_factor_matrix(loadings):
    return np.outer(loadings, loadings) + np.diag(1 - loadings**2)


def chain_matrix(dim, rho):
    return rho ** np.abs(np.subtract.outer(np.arange(dim), np.arange(dim)))


def _log_between(a, b):
    a, b = np.where(b > -a, -b, a), np.where(b > -a, -a, b)
    top = special.log_ndtr(b)
    return np.nan_to_num(top + np.log(-np.expm1(special.log_ndtr(a) - top)), nan=-np.inf, neginf=-np.inf)


def _log_integral(log_f, low, high, count):
    """The trapezoid rule, on the range in which a function with one peak matters."""
    for _ in range(3):
        x = np.linspace(low, high, 40)
        values = log_f(x)
        kept = np.flatnonzero(values >= values.max() - 25)
        low, high = x[max(kept[0] - 1, 0)], x[min(kept[-1] + 1, 39)]
    x = np.linspace(low, high, count)
    return special.logsumexp(log_f(x)) + np.log(x[1] - x[0])


def one_factor(loadings, low, high, count=300):
    """Given the factor, the coordinates are independent."""
    spreads = np.sqrt(1 - loadings**2)

    def log_f(z):
        means = z[:, None] * loadings
        return _log_between((low - means) / spreads, (high - means) / spreads).sum(1) - z * z / 2

    with np.errstate(all="ignore"):
        return _log_integral(log_f, -60, 60, count) - np.log(2 * np.pi) / 2


def chain(rho, low, high, count=160):
    """An autoregression, whose density is carried from each interval to the next."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    reach = 8 + np.abs(np.clip(0, low, high)).max()
    low, high, spread = np.maximum(low, -reach), np.minimum(high, reach), np.sqrt(1 - rho**2)
    x, log = np.zeros(1), np.zeros(1)
    for k, (a, b) in enumerate(zip(low, high, strict=True)):
        ahead, scale = a + (b - a) * (nodes + 1) / 2, spread if k else 1
        terms = log - ((ahead[:, None] - rho * x) / scale) ** 2 / 2
        top = terms.max(1)
        log = top + np.log(np.exp(terms - top[:, None]).sum(1) * weights * (b - a) / (2 * scale * np.sqrt(2 * np.pi)))
        x = ahead
    return special.logsumexp(log)


def log_box(normal, lower, upper, df=None, count=120):
    """From uniform ends and `normal(low, high)`. For t, that is integrated over the log of the radius."""
    with np.errstate(all="ignore"):
        low, high = scores(lower, df), scores(upper, df)
        if df is None:
            return normal(low, high)

        def log_f(ys):
            inner = np.array([normal(np.clip(low * r, -2e4, 1e4), np.clip(high * r, -1e4, 2e4)) for r in np.exp(ys)])
            density = df * ys - df * np.exp(2 * ys) / 2 + df / 2 * np.log(df / 2) + np.log(2) - special.gammaln(df / 2)
            return np.nan_to_num(inner, nan=-np.inf, neginf=-np.inf) + density

        start = -np.log1p(np.abs(np.clip(0, low, high)).max() / np.sqrt(df))
        return _log_integral(log_f, start - 8 - 25 / df, start + 5, count)


def quadrant(u, v, rho, df=None):
    """The bivariate cdf, not its log, by Plackett's identity from rho = −1, where every term is positive."""
    x, y = scores([u, v], df)
    edges = np.r_[0, np.geomspace(1e-7, 0.05, 30), np.arange(0.1, 12, 0.05), np.arange(12, 50)]
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(edges)[:, None] / 2
    t = np.arctanh(rho) - edges[:-1, None] - halves * (nodes + 1)
    square = ((x + y) ** 2 * (1 + np.exp(-2 * t)) + (x - y) ** 2 * (1 + np.exp(2 * t))) / 4
    kernel = np.exp(-square / 2 if df is None else -df / 2 * np.log1p(square / df))
    return max(min(u, v) - (1 - max(u, v)), 0) + np.sum(halves * weights * kernel / np.cosh(t)) / (2 * np.pi)


def octant(u, matrix, df=None):
    """The trivariate cdf, by Plackett's identity along the line to the matrix from that of ones."""
    x, t = scores(u, df), np.linspace(-3.2, 3.2, 641)
    root = special.expit(np.pi * np.sinh(t))
    weights, mass = 0.02 * np.pi * np.cosh(t) * root**2 * root[::-1], min(u)
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        a, b, c = (root**2 * (1 - matrix[pair]) for pair in ((i, j), (i, k), (j, k)))
        rest, determinant = a * (2 - a), 4 * a * b - (a + b - c) ** 2 - 2 * a * b * c
        slope, lead = (a + b - c - a * b) / rest, x[j] - x[i] + a * x[i]
        square = x[i] ** 2 + lead**2 / rest
        z = (x[k] - x[i] + b * x[i] - slope * lead) * np.sqrt(rest / determinant)
        if df is None:
            terms = np.exp(-square / 2) * special.ndtr(z)
        else:
            terms = (1 + square / df) ** (-df / 2) * special.stdtr(df, z / np.sqrt(1 + square / df))
        mass -= (1 - matrix[i, j]) * np.sum(weights * terms / np.sqrt(rest)) / (2 * np.pi)
    return mass
