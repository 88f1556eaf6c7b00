"""A tree's pairs maximise the likelihood of the vine cut off after that tree. That gives their equations."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from jaxcop._core.parameters.unconstrain import Rebuild
from jaxcop._inference.parts import Layout


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _Truncated(Rebuild):
    _last_tree: Any

    def __call__(self, raw: Any) -> Any:
        return Rebuild(self._template, self._layout)(raw)._circuit()._up_to(self._last_tree)


def up_to_tree(layout: Layout, last: Any) -> Layout:
    vine, *margins = layout.rebuilds
    return replace(layout, rebuilds=(_Truncated(vine._template, vine._layout, last), *margins))


def tree_of_each(rebuild: Rebuild) -> np.ndarray:
    """For each of a vine's raw values, the number of its pair's tree."""
    vine, found = rebuild._template, []
    trees = {seat[:2]: len(edge) - 2 for edge, seat in zip(vine._edges, vine._seats, strict=True)}
    for path, (count, *shape) in rebuild._layout:
        stack = int(re.findall(r"\d+", path)[0])
        found += [trees[stack, member] for member in range(count) for _ in range(math.prod(shape))]
    return np.array(found, np.int32)
