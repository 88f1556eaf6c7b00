"""Which programs JAX lowers."""

import contextlib

import jax


@contextlib.contextmanager
def compilations():
    names, listening = [], True

    def listener(event, seconds, fun_name="", **_):
        if listening and event.endswith("jaxpr_to_mlir_module_duration"):
            names.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listener)
    try:
        yield names
    finally:
        listening = False  # JAX 0.8 cannot unregister it
