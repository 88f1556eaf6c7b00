import numpy as np

import jaxcop as jc
from tests.bestiary import Specimen


def tied_sample(rows, dim):
    rng = np.random.default_rng(5)
    return np.round(rng.normal(size=(rows, dim)) + rng.normal(size=(rows, 1)))


SPECIMENS = [
    Specimen("Empirical", lambda: jc.Empirical(tied_sample(37, 2)), rough=True),
    Specimen("Empirical-3", lambda: jc.Empirical(tied_sample(37, 3)), rough=True, thorough=False),
    Specimen("bounds_given-tau", lambda: jc.bounds_given(tau=-0.3)[1], rough=True, thorough=False, routine=False),
    Specimen("bounds_given-rho", lambda: jc.bounds_given(rho=0.6)[0], rough=True, thorough=False),
]
