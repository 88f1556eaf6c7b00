import jaxcop as jc
from tests.bestiary import Specimen

SPECIMENS = [
    Specimen("Clayton", lambda: jc.Clayton(2.0)),
    Specimen("Clayton-negative-3", lambda: jc.Clayton(-0.15, 3), rough=True, thorough=False),
    Specimen("Gumbel", lambda: jc.Gumbel(1.8)),
    Specimen("Frank", lambda: jc.Frank(-4.0)),
    Specimen("Joe", lambda: jc.Joe(2.2)),
    Specimen("Joe-3", lambda: jc.Joe(1.6, 3), thorough=False),
    Specimen("AliMikhailHaq", lambda: jc.AliMikhailHaq(0.7), thorough=False),
]
