"""`save` and `load`."""

import json
import os
import shutil
import uuid
from pathlib import Path
from typing import Any

from jaxcop._core.parameters.module import Module
from jaxcop._numerics.arrays import is_concrete
from jaxcop._serialization.arrays import FLOATS
from jaxcop._serialization.models import Malformed, decode, encode

FORMAT, VERSION = "jaxcop", 1
MAX_DEPTH = 100
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} levels deep"


def _layout(value: Any, indent: str = "") -> str:
    """JSON with one field, model or matrix row on each line."""
    inner = indent + "  "
    if isinstance(value, dict):
        lines, ends = [f"{json.dumps(name)}: {_layout(entry, inner)}" for name, entry in value.items()], "{}"
    elif isinstance(value, list) and any(isinstance(entry, dict | list) for entry in value):
        lines, ends = [_layout(entry, inner) for entry in value], "[]"
    else:
        return json.dumps(value, allow_nan=False)
    return f"{ends[0]}\n{inner}" + f",\n{inner}".join(lines) + f"\n{indent}{ends[1]}"


def _replace_atomically(path: Path, text: str) -> None:
    target = Path(os.path.realpath(path))  # write through a symbolic link, not over it
    if target.exists() and not target.is_file():
        raise OSError(f"Cannot save to {str(path)!r}, which is not a regular file.")
    draft = target.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", newline="\n") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def save(model: Any, path: str | os.PathLike[str]) -> None:
    """Write a built-in copula, margin, `Joint` or `MarkovChain` as JSON, with every number exact.

    The file is replaced whole or not at all. A model that holds a user's function is refused.

    >>> import tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jc.save(jc.margins.Exponential(0.1), f"{folder}/model.json")
    ...     jc.load(f"{folder}/model.json")
    Exponential(rate=0.1)
    """
    if not isinstance(model, Module):
        remedy = "the model comes first" if isinstance(model, str | os.PathLike) else "of a fit, pass its .model"
        raise TypeError(f"save needs a jaxcop model and then a path, got a {type(model).__name__}; {remedy}.")
    if not is_concrete(model):
        raise TypeError("save needs concrete parameters; call it outside jit, grad and vmap.")
    if 0 in model.batch_shape:
        raise ValueError(f"There is no model to save in an empty batch, of shape {model.batch_shape}.")
    dtype = model._dtype.name
    document = {"format": FORMAT, "version": VERSION, "dtype": dtype, "model": encode(model, dtype)}
    try:
        _read(document)
    except Malformed as error:
        raise ValueError(f"Cannot save a model that would not load: {error}.") from None
    _replace_atomically(Path(path), _layout(document) + "\n")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    for name, value in pairs:
        if name in record:
            raise Malformed(f"the field {name!r:.60} appears twice in one object")
        record[name] = value
    return record


def _parse(content: bytes) -> Any:
    try:
        return json.loads(content, object_pairs_hook=_without_repeats)  # it detects the encoding and any mark
    except RecursionError:
        raise Malformed(_TOO_DEEP) from None
    except UnicodeDecodeError as error:
        raise Malformed(f"it is not a jaxcop file: byte {error.start} is not Unicode text") from None
    except json.JSONDecodeError as error:
        text, place = error.doc.strip(), f"{error.msg} at line {error.lineno}, column {error.colno}"
        if not text:
            raise Malformed("it is empty") from None
        if text.startswith("{") and text.count("{") > text.count("}"):
            raise Malformed(f"it is truncated ({place})") from None
        raise Malformed(f"it is not valid JSON, so not a jaxcop file ({place})") from None


def _check_depth(document: Any) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        children = (child for node in level for child in (node.values() if isinstance(node, dict) else node))
        level = [child for child in children if isinstance(child, dict | list)]
    if level:
        raise Malformed(_TOO_DEEP)


def _read(document: Any) -> Any:
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise Malformed(f'it is not a jaxcop file, which has "format": "{FORMAT}"')
    version = document.get("version")
    if type(version) is not int or version < 1:
        raise Malformed(f'its "version" must be a positive integer, got {version!r:.40}')
    if version > VERSION:
        raise Malformed(
            f"its format version {version} is newer than the {VERSION} that this jaxcop reads; upgrade jaxcop"
        )
    _check_depth(document)
    if document.get("dtype") not in FLOATS or not isinstance(document.get("model"), dict):
        raise Malformed('it needs a "dtype" of "float32" or "float64", and one "model"')
    return decode(document["model"], document["dtype"])


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model that `save` wrote. It runs no code from the file, and checks what a constructor would.

    A file that is damaged, foreign or from a newer format raises `ValueError`. Unless JAX's
    double precision is on, float64 parameters are rounded to float32.
    """
    content = Path(path).read_bytes()
    try:
        return _read(_parse(content))
    except ValueError as error:
        raise ValueError(f"Cannot load {os.fspath(path)!r}: {error}.") from None
