import jaxcop as jc
from tests.bestiary import Specimen

CORRELATION = [[1, 0.5, 0.2], [0.5, 1, -0.1], [0.2, -0.1, 1]]

# The cdf is StudentT's in one more dimension: a quadrature for a pair, and quasi-Monte Carlo for three.
SPECIMENS = [
    Specimen("SkewT", lambda: jc.SkewT(0.4, [-0.7, 0.1], 4.5), tolerance=1e-8, routine=False),
    Specimen(
        "SkewT-3",
        lambda: jc.SkewT(CORRELATION, [0.6, 0.3, -0.4], 5.0),
        tolerance=3e-4,
        rough=True,  # the cdf's error can exceed the mass of a tiny box
        thorough=False,
        routine=False,
    ),
]
