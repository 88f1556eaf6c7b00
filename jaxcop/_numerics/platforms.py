"""Work whose form depends on the platform that a program is lowered for, whichever host traced it.

`lax.platform_dependent` traces, batches and differentiates every form. These primitives trace a form only to lower it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
from jax import Array
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir

_Form = Callable[..., Sequence[Array]]


def default_device() -> Any:
    """Where uncommitted work runs."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str | None) else chosen


def _primitive(name: str, on_cpu: _Form, elsewhere: _Form) -> Primitive:
    primitive = Primitive(name)
    primitive.multiple_results = True
    mlir.register_lowering(primitive, mlir.lower_fun(on_cpu), platform="cpu")
    mlir.register_lowering(primitive, mlir.lower_fun(elsewhere))
    primitive.def_impl(elsewhere)  # outside a program there are no loops to arrange
    return primitive


def cpu_hint(name: str, on_cpu: _Form) -> _Form:
    """The identity on arrays of one shape, spelt as `on_cpu` in a program for a CPU. Tangents go around it."""
    hint = _primitive(name, on_cpu, lambda *arrays: arrays)

    def batched(arrays: Sequence[Array], axes: Sequence[int | None]) -> tuple[Any, Any]:
        size, first = next((x.shape[axis], axis) for x, axis in zip(arrays, axes, strict=True) if axis is not None)
        if len(set(axes)) > 1:
            arrays = jax.vmap(lambda *arrays: arrays, tuple(axes), first, axis_size=size)(*arrays)
        return hint.bind(*arrays), [first] * len(arrays)

    hint.def_abstract_eval(lambda *types: types)
    batching.primitive_batchers[hint] = batched
    ad.primitive_jvps[hint] = lambda primals, tangents: (hint.bind(*primals), tangents)
    return hint.bind


_fork = _primitive("by_platform", lambda *xs, forms: forms[0](*xs), lambda *xs, forms: forms[1](*xs))
_fork.def_abstract_eval(lambda *types, forms: jax.make_jaxpr(forms[0])(*types).out_avals)


def _batched_fork(arrays: Sequence[Array], axes: Sequence[int | None], forms: tuple[_Form, _Form]) -> tuple[Any, Any]:
    results = _fork.bind(*arrays, forms=tuple(jax.vmap(form, tuple(axes)) for form in forms))
    return results, [0] * len(results)


batching.primitive_batchers[_fork] = _batched_fork


def by_platform(on_cpu: Callable[..., Any], elsewhere: Callable[..., Any], *arrays: Array) -> Any:
    """One of two functions that give the same result. They have no derivative, and close over no traced value."""

    def leaves(form: Callable[..., Any], *arrays: Array) -> list[Array]:
        return jax.tree.leaves(form(*arrays))

    on_cpu = jax.jit(on_cpu)  # so that it is traced once
    results = _fork.bind(*arrays, forms=(partial(leaves, on_cpu), partial(leaves, elsewhere)))
    return jax.tree.unflatten(jax.tree.structure(on_cpu.eval_shape(*arrays)), results)
