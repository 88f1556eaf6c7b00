import numpy as np

import jaxcop as jc
from tests.bestiary import Specimen


def one_factor():
    return jc.Factor([jc.Frank(5.0), jc.rotate(jc.Gumbel(1.5), 90), jc.Frank(-2.0)])


def bi_factor():
    return jc.Factor(jc.Gaussian(np.array([0.6, 0.5, -0.4])), jc.Frank(np.array([3.0, 1.0, 2.0])), [0, 1, 0])


# Every value is an integral, which compiles slowly. tests/factors holds them to exact laws, so these are not routine.
SPECIMENS = [
    Specimen("Factor", one_factor, tolerance=1e-8, routine=False, always_settles=False),
    Specimen("Factor-groups", bi_factor, tolerance=1e-6, thorough=False, routine=False, always_settles=False),
]
