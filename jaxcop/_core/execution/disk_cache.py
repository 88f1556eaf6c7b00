"""Keeping compiled programs between runs."""

import os
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache


def enable_disk_cache(folder: str | os.PathLike | None = None) -> Path:
    """Keep the programs that JAX compiles in a folder, so that the next run of a script need not compile them.

    This turns on JAX's own cache, for all programs of the process however quick they were to compile, and
    returns the folder. By default that is the one which JAX has been given, or else `jaxcop` in
    `$XDG_CACHE_HOME` or `~/.cache`. Programs in it are run as they are, so let nobody else write there.
    It is never pruned, and may be deleted at any time.
    """
    default = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache") / "jaxcop"
    path = Path(folder or jax.config.values["jax_compilation_cache_dir"] or default).expanduser().absolute()
    try:
        path.mkdir(mode=0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise OSError(f"Cannot keep compiled programs in {path}: {error.strerror}. Pass another folder.") from None
    compilation_cache.reset_cache()  # JAX settles on a folder, or on none, when it first compiles
    jax.config.update("jax_compilation_cache_dir", str(path))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    return path
