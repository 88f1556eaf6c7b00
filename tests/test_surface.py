"""The public names, and that the bestiary covers them."""

import jaxcop as jc
from tests.bestiary import all_specimens

# These are subclassed rather than built.
ABSTRACT = {jc.Copula, jc.Archimedean}


def kinds_in(module):
    yield from type(module).__mro__
    for part in module._parts():
        yield from kinds_in(part)


def test_every_exported_copula_has_a_specimen():
    exported = {getattr(jc, name) for name in jc.__all__}
    copulas = {value for value in exported if isinstance(value, type) and issubclass(value, jc.Copula)}
    assert not copulas - ABSTRACT - {kind for specimen in all_specimens() for kind in kinds_in(specimen.make())}


def test_nothing_else_is_public():
    assert {name for name in vars(jc) if not name.startswith("_")} - {"numpyro"} == set(jc.__all__)
