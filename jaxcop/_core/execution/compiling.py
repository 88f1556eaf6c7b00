"""`jax.jit` for the hot public calls."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import jax

from jaxcop._numerics.arrays import is_concrete

# A chain of logs and exponentials waits on latency, so it runs 1.6 times as fast on AVX-512
# registers as on XLA's default of 256 bits. Other processors ignore the preference.
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}


def jit_wide(fn: Callable[..., Any], static_argnames: str | tuple[str, ...] = ()) -> Callable[..., Any]:
    """`jax.jit`, with the widest vectors where it is the outermost call on a CPU."""
    plain = jax.jit(fn, static_argnames=static_argnames)
    wide = jax.jit(fn, static_argnames=static_argnames, compiler_options=_WIDE_VECTORS)

    @wraps(fn)
    def call(*args: Any, **kwargs: Any) -> Any:
        if is_concrete(args) and jax.default_backend() == "cpu":
            try:
                return wide(*args, **kwargs)
            except (ValueError, jax.errors.JaxRuntimeError) as error:
                # JAX refuses options inside another jit, and XLA does not promise to keep any of them.
                if not any(name in str(error) for name in ("compiler_options", *_WIDE_VECTORS)):
                    raise
        return plain(*args, **kwargs)

    return call
