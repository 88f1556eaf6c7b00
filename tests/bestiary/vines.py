import numpy as np

import jaxcop as jc
from tests.bestiary import Specimen

GRID = 1 + np.add.outer(np.arange(6.0), -np.arange(6.0) / 2) ** 2


def mixed_vine():
    return jc.Vine({(1, 0): jc.rotate(jc.Clayton(0.8), 90), (1, 2): jc.Gaussian(0.5), (0, 2, 1): jc.Frank(2.0)})


# A vine's cdf is a cubature. The tests beside this folder hold vines to exact laws, so these are not routine.
SPECIMENS = [
    Specimen("Kernel", lambda: jc.Kernel(GRID), rough=True, thorough=False),
    Specimen("Vine", mixed_vine, tolerance=1e-5, routine=False, always_settles=False),
    Specimen(
        "Vine-truncated",
        lambda: jc.Vine({(0, 1): jc.Clayton(1.0), (2, 1): jc.rotate(jc.Clayton(0.5), 270)}),
        tolerance=1e-5,
        thorough=False,
        routine=False,
        always_settles=False,
    ),
]
