import jaxcop as jc
from tests.bestiary import Specimen


def two_levels(root, child):
    return jc.Nested(root, [1, (child, [2, 0])])


# The tests beside this folder hold nested copulas to mpmath, so these are not routine.
SPECIMENS = [
    Specimen("Nested", lambda: two_levels(jc.Clayton(0.7), jc.Clayton(2.0)), routine=False),
    Specimen("Nested-Joe", lambda: two_levels(jc.Joe(1.2), jc.Joe(1.8)), thorough=False, routine=False),
    Specimen(
        "Nested-mixed", lambda: two_levels(jc.AliMikhailHaq(0.5), jc.BB1(1.2, 1.3)), thorough=False, routine=False
    ),
]
