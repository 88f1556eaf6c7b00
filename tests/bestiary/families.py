import jaxcop as jc
from tests.bestiary import Specimen


def bent_power(t, alpha):
    return (t**alpha + t) / 2


def fittable(fn, low=0, high=1, **parameters):
    return jc.Parametric(fn, dict.fromkeys(parameters, (low, high)), **parameters)


def brief(name, make, **options):
    return Specimen(name, make, thorough=False, **options)


SPECIMENS = [
    brief("Frechet", lambda: jc.Frechet(0.3, 0.2)),
    brief("Mardia", lambda: jc.Mardia(-0.6)),
    Specimen("Plackett", lambda: jc.Plackett(0.15)),
    brief("Raftery", lambda: jc.Raftery(0.6), rough=True),
    brief("FGM", lambda: jc.FGM(-0.7)),
    brief("FGM-3", lambda: jc.FGM([0.3, -0.2, 0.1, 0.25], 3)),
    Specimen("MarshallOlkin", lambda: jc.MarshallOlkin(0.3, 0.7)),
    brief("CuadrasAuge-3", lambda: jc.CuadrasAuge(0.4, 3)),
    brief("Durante-3", lambda: jc.Durante(fittable(bent_power, alpha=0.3), 3)),
    brief("Marshall", lambda: jc.Marshall(fittable(bent_power, alpha=0.3), fittable(bent_power, alpha=0.1))),
]
