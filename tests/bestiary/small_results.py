from functools import partial

import jaxcop as jc
from jaxcop import theory
from tests.bestiary import Specimen
from tests.bestiary.constructions import CUBE, logistic_cdf
from tests.bestiary.families import fittable, skew_hump, wave

occasional = partial(Specimen, thorough=False, routine=False)


def logistic_survival(x, theta):
    return logistic_cdf(-x, theta)


SPECIMENS = [
    occasional("kotz_johnson", lambda: jc.CubicSections.kotz_johnson(0.5, 2.0, tied=True)),
    occasional("lin", lambda: jc.CubicSections.lin(-0.5, -1.5, tied=True)),
    occasional("sarmanov", lambda: jc.CubicSections.sarmanov(0.4, tied=True)),
    occasional("DiagonalSplice-tied", lambda: jc.DiagonalSplice.from_copula(jc.FGM(0.6), jc.DiagonalCopula)),
    occasional("Conditioned-3", lambda: jc.Conditioned(jc.FGM([0.3, -0.2, 0.1, 0.25], 3), 0.6)),
    occasional("Checkerboard-3", lambda: jc.Checkerboard(CUBE), rough=True),
    occasional("KimeldorfSampson", lambda: theory.KimeldorfSampson(0.43), rough=True),
    occasional("FergusonSum", lambda: theory.FergusonSum(1.7), rough=True),
    occasional("CornerSum", lambda: theory.CornerSum(1.7), rough=True),
    occasional("fold", lambda: theory.fold(jc.Plackett(6.0), 0.3, 0.6)),
    occasional(
        "cubic_sections",
        lambda: theory.cubic_sections(fittable(wave, -0.6, 0.6, theta=0.4), fittable(skew_hump, a=0.7)),
    ),
    occasional(
        "extend_subcopula",
        lambda: theory.extend_subcopula(jc.Plackett(6.0), [[[0, 0.23], [0.47, 0.71]], [[0.59, 1]]]),
        rough=True,
    ),
    occasional("from_survival", lambda: theory.from_survival(fittable(logistic_survival, theta=0.4)), deepest=1e-6),
]
