"""Models whose parameters differ from row to row. The criteria see a plain model, and a rule that gives each row's."""

import math
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxcop._core.parameters.unconstrain import Rebuild, list_parameters, map_parameters
from jaxcop._inference.parts import Layout, applied, parts_of, raw_size, with_parts
from jaxcop._numerics.arrays import Shape
from jaxcop._numerics.host_or_device import is_local, namespace


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Rule(Rebuild):
    """A `Rebuild` that is any function: of the raw values, or for a part that varies, of a row's features too."""

    _fn: Partial
    _units: Any = None  # as an `Objective` has them

    def __call__(self, raw: Any) -> Any:
        return jax.vmap(self)(raw) if raw.ndim > 1 else self._fn(raw)


def rebuilt_for_row(rebuild: Rebuild, raw: Array, features: Array | None) -> Any:
    return rebuild._fn(raw, features) if isinstance(rebuild, Rule) else rebuild(raw)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VaryingLayout(Layout):
    """`whole` gives the model to report. If the raw values `are_shared`, every part reads all of them."""

    whole: Rule
    are_shared: bool = field(default=False, metadata={"static": True})

    @property
    def slices(self) -> list[slice]:
        return [slice(0, raw_size(self.rebuilds[0]))] * len(self.rebuilds) if self.are_shared else super().slices

    def indices(self, prefix: str) -> np.ndarray:
        return np.arange(self.slices[0].stop) if self.are_shared else super().indices(prefix)

    @property
    def reported(self) -> list[tuple[Rebuild, slice]]:
        return [(self.whole, slice(0, self.slices[-1].stop))]

    def joined(self, parts: Any) -> Any:
        return parts[0]

    def rebuilt(self, raw: Any) -> Any:
        return applied(self.whole, raw)


@jax.tree_util.register_static
@dataclass(frozen=True)
class _Columns:
    """For some paths, where their values start among the features, and their shape."""

    places: tuple[tuple[str, int, Shape], ...]


def with_values(model: Any, values: dict[str, Array]) -> Any:
    return map_parameters(lambda path, _, value: values.get(path, value), model)


def _substituted(rebuild: Rebuild, columns: _Columns, raw: Array, features: Array) -> Any:
    values = {path: features[start : start + math.prod(shape)].reshape(shape) for path, start, shape in columns.places}
    return with_values(rebuild(raw), values)


def _with_rows(layout: Layout, values: dict[str, Array], raw: Array) -> Any:
    parts = [rebuild(raw[span]) for rebuild, span in zip(layout.rebuilds, layout.slices, strict=True)]
    return with_values(with_parts(layout.model, parts), values)


class FixedByRow:
    """A model in which some fixed parameters have a value for each row."""

    def __init__(self, model: Any, fixed: frozenset[str], rows: int) -> None:
        parameters = list_parameters(model)
        ranks = {id(leaf): rank for leaf, rank in zip(jax.tree.leaves(model), model._leaf_ranks(), strict=True)}
        self._values = {path: value for path, _, value in parameters if value.ndim > ranks[id(value)]}
        self.stand_in = map_parameters(lambda path, _, value: value[0] if path in self._values else value, model)
        are_rows = all(len(value) == rows for value in self._values.values()) and model.batch_shape == (rows,)
        if not (are_rows and self._values.keys() <= fixed) or self.stand_in.batch_shape:
            raise ValueError(
                f"fit starts from one model, not a batch of shape {model.batch_shape}. Use vmap; or if these are known "
                f'values for each of the {rows} rows, name them in fixed=, as in fixed="margins".'
            )
        self._model, columns = model, [np.asarray(x) if is_local(x) else x for x in self._values.values()]
        self.features = namespace(columns).concatenate([x.reshape(rows, -1) for x in columns], 1)

    def layout(self, plain: Layout) -> VaryingLayout:
        shapes = {path: value.shape[1:] for path, value in self._values.items()}
        starts = dict(zip(shapes, np.cumsum([0, *map(math.prod, shapes.values())]).tolist(), strict=False))
        rebuilds, estimated = [], []
        for prefix, rebuild in zip(parts_of(plain.model), plain.rebuilds, strict=True):
            own = tuple(
                (path.removeprefix(prefix), starts[path], shapes[path]) for path in shapes if path.startswith(prefix)
            )
            rule = Partial(_substituted, rebuild, _Columns(own))
            rebuilds.append(Rule(rebuild._template, rebuild._layout, rule) if own else rebuild)
            estimated += [(prefix + path, shape) for path, shape in rebuild._layout]
        whole = Rule(self._model, tuple(estimated), Partial(_with_rows, plain, self._values))
        return VaryingLayout(plain.model, tuple(rebuilds), whole)
