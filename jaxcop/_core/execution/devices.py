"""Where arrays live: on one device that the user chose, or spread over a mesh."""

import contextlib
from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import jax
import numpy as np
from jax import Array
from jax.sharding import AxisType, NamedSharding, PartitionSpec

from jaxcop._numerics.arrays import is_concrete
from jaxcop._numerics.platforms import default_device

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


def committed_device(*values: Any) -> Any:
    """The one device to which the first such array among them is committed, or None."""
    arrays = (x for x in values if isinstance(x, Array) and is_concrete(x) and x.committed and not is_spread(x))
    return next((device for x in arrays for device in x.devices()), None)


def moved_to(device: Any, tree: _Result) -> _Result:
    """A pytree with its arrays committed to a device, if there is one."""
    if device is None or not is_concrete(tree):
        return tree
    return jax.tree.map(lambda x: jax.device_put(x, device) if isinstance(x, Array | np.ndarray) else x, tree)


def beside_data(fn: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    """For a function that reads its data on the host. As with `jit`, its work and results follow committed data."""

    @wraps(fn)
    def call(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        device = committed_device(*args, *kwargs.values())
        with contextlib.nullcontext() if device in (None, default_device()) else jax.default_device(device):
            return moved_to(device, fn(*args, **kwargs))

    return call


def is_on_accelerator(x: Any) -> bool:
    return isinstance(x, Array) and is_concrete(x) and any(device.platform != "cpu" for device in x.devices())


def is_spread(x: Any) -> bool:
    """Whether `x` is a concrete array on several devices."""
    return isinstance(x, Array) and is_concrete(x) and len(x.sharding.device_set) > 1


def explicit_sharding(arrays: Sequence[Any], shapes: Sequence[tuple[int, ...]]) -> NamedSharding | None:
    """How the broadcast of these leading shapes is sharded, if the arrays' types have a mesh in them."""
    mesh, spec = None, [None] * max(map(len, shapes), default=0)
    for array, shape in zip(arrays, shapes, strict=True):
        sharding = jax.typeof(array).sharding if isinstance(array, Array) else None
        if sharding is None or AxisType.Explicit not in sharding.mesh.axis_types:
            continue
        mesh = array.sharding.mesh if is_spread(array) else sharding.mesh
        for axis, names in enumerate(tuple(sharding.spec)[: len(shape)], start=len(spec) - len(shape)):
            spec[axis] = spec[axis] or (None if names in spec else names)
    return None if mesh is None else NamedSharding(mesh, PartitionSpec(*spec))


def left_to_compiler(fn: Callable[..., Any], out_sharding: Any) -> Callable[..., Any]:
    """`fn` with explicit mesh axes made automatic, so that no formula has to state shardings."""
    return fn if out_sharding is None else jax.sharding.auto_axes(fn, out_sharding=out_sharding)


def placed(fn: Callable[..., Array], sharding: NamedSharding | PartitionSpec | None) -> Callable[..., Array]:
    """`fn`, with its result made where `sharding` says, on a mesh of either kind."""
    if sharding is None:
        return fn
    mesh = sharding.mesh if isinstance(sharding, NamedSharding) else jax.sharding.get_abstract_mesh()
    if AxisType.Explicit in mesh.axis_types:
        return left_to_compiler(fn, sharding)
    return lambda *inputs: jax.lax.with_sharding_constraint(fn(*inputs), sharding)
