"""The generators as books print them, in arithmetic with hundreds of digits."""

import mpmath as mp


class Series:
    """A truncated power series."""

    def __init__(self, terms):
        self.terms = list(terms)

    def _recur(self, first, term):
        y = [first]
        for n in range(1, len(self.terms)):
            y.append(term(y, n))
        return Series(y)

    def __add__(self, other):
        if isinstance(other, Series):
            return Series(a + b for a, b in zip(self.terms, other.terms, strict=True))
        return Series([self.terms[0] + other, *self.terms[1:]])

    def __mul__(self, other):
        return Series(a * other for a in self.terms)

    __radd__, __rmul__ = __add__, __mul__

    def __neg__(self):
        return self * -1

    def __sub__(self, other):
        return self + -other

    def __rsub__(self, other):
        return -self + other

    def __pow__(self, p):
        a, slope = self.terms, self.slope()
        return self._recur(
            a[0] ** p,
            lambda y, n: ((p + 1) * mp.fdot(slope[1 : n + 1], y[::-1]) / n - mp.fdot(a[1 : n + 1], y[::-1])) / a[0],
        )

    def slope(self):
        return [k * a for k, a in enumerate(self.terms)]

    def exp(self):
        slope = self.slope()
        return self._recur(mp.exp(self.terms[0]), lambda y, n: mp.fdot(slope[1 : n + 1], y[::-1]) / n)

    def log(self):
        a = self.terms
        slope = self._recur(0, lambda y, n: (n * a[n] - mp.fdot(a[1 : n + 1], y[::-1])) / a[0]).terms
        return Series([mp.log(a[0]), *(slope[k] / k for k in range(1, len(a)))])


def exp(x):
    return x.exp() if isinstance(x, Series) else mp.exp(x)


def log(x):
    return x.log() if isinstance(x, Series) else mp.log(x)


def sin(x):
    return Series(a.imag for a in exp(x * 1j).terms)


def joe(t, p):
    return 1 - (1 - t) ** p


# The generator and its inverse, as functions of the parameters.
GENERATORS = {
    "Clayton": (lambda t, p: (t**-p - 1) * (1 / p), lambda s, p: (1 + s * p) ** (-1 / p)),
    "Nelsen2": (lambda t, p: (1 - t) ** p, lambda s, p: 1 - s ** (1 / p)),
    "AliMikhailHaq": (lambda t, p: log(1 - (1 - t) * p) - log(t), lambda s, p: (exp(s) - p) ** -1 * (1 - p)),
    "Gumbel": (lambda t, p: (-log(t)) ** p, lambda s, p: exp(-(s ** (1 / p)))),
    "Frank": (
        lambda t, p: -log((exp(t * -p) - 1) * (1 / mp.expm1(-p))),
        lambda s, p: log(1 + exp(-s) * mp.expm1(-p)) * (-1 / p),
    ),
    "Joe": (lambda t, p: -log(joe(t, p)), lambda s, p: joe(exp(-s), 1 / p)),
    "Nelsen7": (lambda t, p: -log(t * p + 1 - p), lambda s, p: (exp(-s) + p - 1) * (1 / p)),
    "Nelsen8": (lambda t, p: ((t * (p - 1) + 1) ** -1 * p - 1) * (1 / (p - 1)),) * 2,
    "GumbelBarnett": (lambda t, p: log(1 - log(t) * p), lambda s, p: exp((1 - exp(s)) * (1 / p))),
    "Nelsen10": (lambda t, p: log(2 * t**-p - 1), lambda s, p: ((exp(s) + 1) * 0.5) ** (-1 / p)),
    "Nelsen11": (lambda t, p: log(2 - t**p), lambda s, p: (2 - exp(s)) ** (1 / p)),
    "Nelsen12": (lambda t, p: (t**-1 - 1) ** p, lambda s, p: (1 + s ** (1 / p)) ** -1),
    "Nelsen13": (lambda t, p: (1 - log(t)) ** p - 1, lambda s, p: exp(1 - (1 + s) ** (1 / p))),
    "Nelsen14": (lambda t, p: (t ** (-1 / p) - 1) ** p, lambda s, p: (1 + s ** (1 / p)) ** -p),
    "GenestGhoudi": (lambda t, p: (1 - t ** (1 / p)) ** p,) * 2,
    "Nelsen16": (
        lambda t, p: t**-1 * p + 1 - p - t,
        lambda s, p: (((s + p - 1) ** 2 + 4 * p) ** 0.5 - (s + p - 1)) * 0.5,
    ),
    "Nelsen17": (
        lambda t, p: -log(((1 + t) ** -p - 1) * (1 / (2**-p - 1))),
        lambda s, p: (1 + exp(-s) * (2**-p - 1)) ** (-1 / p) - 1,
    ),
    "Nelsen18": (lambda t, p: exp((t - 1) ** -1 * p), lambda s, p: 1 + log(s) ** -1 * p),
    "Nelsen19": (lambda t, p: exp(t**-1 * p) - mp.exp(p), lambda s, p: log(s + mp.exp(p)) ** -1 * p),
    "Nelsen20": (lambda t, p: exp(t**-p) - mp.exp(1), lambda s, p: log(s + mp.exp(1)) ** (-1 / p)),
    "Nelsen21": (lambda t, p: 1 - joe(t, p) ** (1 / p), lambda s, p: 1 - joe(s, p) ** (1 / p)),
    "Nelsen22": (
        lambda t, p: Series([mp.asin(1 - t.terms[0] ** p), -(t**p).terms[1] / mp.sqrt(1 - (1 - t.terms[0] ** p) ** 2)]),
        lambda s, p: (1 - sin(s)) ** (1 / p),
    ),
    "BB1": (lambda t, p, q: ((t**-p - 1) * (1 / p)) ** q, lambda s, p, q: (1 + s ** (1 / q) * p) ** (-1 / p)),
    "BB6": (lambda t, p, q: (-log(joe(t, p))) ** q, lambda s, p, q: joe(exp(-(s ** (1 / q))), 1 / p)),
    "BB7": (lambda t, p, q: joe(t, p) ** -q - 1, lambda s, p, q: joe((1 + s) ** (-1 / q), 1 / p)),
    "BB8": (
        lambda t, p, q: -log(joe(t * q, p) * (1 / joe(q, p))),
        lambda s, p, q: joe(exp(-s) * joe(q, p), 1 / p) * (1 / q),
    ),
}
# φ(0), where it is finite.
ENDS = {
    "Clayton": lambda p: -1 / p if p < 0 else mp.inf,
    "Nelsen7": lambda p: -mp.log(1 - p),
    "Nelsen11": lambda p: mp.log(2),
    "Nelsen18": lambda p: mp.exp(-p),
    "Nelsen22": lambda p: mp.pi / 2,
    **dict.fromkeys(["Nelsen2", "Nelsen8", "GenestGhoudi", "Nelsen21"], lambda p: 1),
}


def inverse_derivatives(name, parameters, s, top):
    """(−1)ⁿψ⁽ⁿ⁾(s) for n ≤ top."""
    if name in ENDS and s >= ENDS[name](*parameters):
        return [mp.mpf(0)] * (top + 1)
    terms = GENERATORS[name][1](Series([s, -1, *[0] * (top - 1)]), *parameters).terms
    return [a * mp.factorial(n) for n, a in enumerate(terms)]


def _exact(name, parameters, points):
    phi = {x: GENERATORS[name][0](Series([mp.mpf(x), -1]), *parameters).terms for x in set(points.flat)}
    for point in points:
        derivatives = inverse_derivatives(name, parameters, mp.fsum(phi[x][0] for x in point), len(point))
        density = derivatives[-1] * mp.fprod(phi[x][1] for x in point)
        yield derivatives[0], derivatives[1] * phi[point[0]][1], mp.log(density) if density > 0 else -mp.inf


def evaluate(name, parameters, points, digits):
    """For each point: the cdf, h given the first coordinate, the log-density and its slope in the first parameter."""
    with mp.workdps(digits + 50):
        first, *rest = map(mp.mpf, parameters)
        step, points = mp.mpf(10) ** -70, points.astype(float)
        here, ahead = (_exact(name, (first + h, *rest), points) for h in (0, step))
        return [[*map(float, a), float((b[2] - a[2]) / step)] for a, b in zip(here, ahead, strict=True)]
