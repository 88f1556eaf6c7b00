"""A copula in the form whose programs all structures of its size share. That form repeats some parameters."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxcop._core.copula import Copula
from jaxcop._core.derived.incomplete_rows import Kinds
from jaxcop._core.parameters.unconstrain import Rebuild, list_parameters
from jaxcop._numerics.host_or_device import is_local


def shared_form(part: Any, kinds: Kinds | None = None) -> Any:
    """Inside a program there is nothing to share."""
    return part._shared(kinds) if isinstance(part, Copula) and is_local(part) else part


def trimmed(padded: Any, like: Any) -> Any:
    """The model `like`, with the numbers of its shared form."""
    own, structure = jax.tree.flatten(like)
    leaves = zip(own, jax.tree.leaves(padded), strict=False)
    return jax.tree.unflatten(structure, [jax.device_put(np.asarray(new)[: len(old)]) for old, new in leaves])


def _layout_for(model: Any, rebuild: Rebuild) -> Rebuild:
    """The same free parameters, as many times as this model has them."""
    lengths = {path: len(value) for path, _, value in list_parameters(model)}
    return Rebuild(model, tuple((path, (lengths[path], *shape[1:])) for path, shape in rebuild._layout))


class Padded(NamedTuple):
    rebuild: Rebuild
    sources: np.ndarray | None = None  # for each of its raw values, which of the model's that is

    @staticmethod
    def of(rebuild: Rebuild, kinds: Kinds | None = None) -> "Padded":
        if type(rebuild) is not Rebuild or (form := shared_form(rebuild._template, kinds)) is rebuild._template:
            return Padded(rebuild)
        padded, used, sources = _layout_for(form, rebuild), 0, [np.zeros(0, int)]
        for (_, shape), (_, longer) in zip(rebuild._layout, padded._layout, strict=True):
            places = used + np.arange(math.prod(shape)).reshape(shape)
            sources.append(places.take(range(longer[0]), 0, mode="clip").ravel())
            used += places.size
        return Padded(padded, np.concatenate(sources))

    def spread(self, raw: Any) -> Any:
        """Entries beyond the model's raw values are passed on."""
        if self.sources is None:
            return raw
        return raw[np.r_[self.sources, self.sources.max(initial=-1) + 1 : len(raw)]]

    def firsts(self, entries: Any) -> Any:
        """One entry for each of the model's raw values. The repeats are never read, so they have no gradient."""
        return entries if self.sources is None else entries[np.unique(self.sources, return_index=True)[1]]


def unpadded(rebuild: Rebuild, raw: Any, like: Any) -> tuple[Rebuild, Any]:
    """From a shared form's raw values to those of the model `like`."""
    own = _layout_for(trimmed(rebuild._template, like), rebuild)
    return own, Padded.of(own).firsts(np.asarray(raw))
