"""Writes docs/api from the docstrings, and records additions in tests/surface.txt.

python -m docs.make_api
"""

import inspect
import re
from pathlib import Path

from tests import surface

FOLDER = Path(__file__).parent / "api"
NOTICE = "<!-- Written from the docstrings by `python -m docs.make_api`. -->\n<!-- fmt:off -->"

# A name goes on the first page that lists a package or module that it is defined in.
PAGES = {
    "core": ("Every copula", "_core"),
    "archimedean": ("Archimedean copulas", "_archimedean", "_families.archimedean"),
    "curves": ("jaxcop.curves", "_curves"),
    "correlations": ("jaxcop.correlations", "_families.elliptical.repair", "_families.elliptical.structures"),
    "families": ("Other families", "_families"),
    "constructions": ("Constructions", "_constructions"),
    "vines": ("Vines", "_vines", "_inference.selection.vines"),
    "many": ("Nested and factor copulas", "_nested", "_factors", "_inference.selection.nested"),
    "analysis": ("Checks, measures and bounds", "_analysis"),
    "inference": ("Fitting and testing", "_inference"),
    "margins": ("jaxcop.margins", "_models.margins"),
    "models": ("Joint models", "_models", "_regression"),
    "tables": ("Tables", "_tables"),
    "theory": ("jaxcop.theory", "_theory"),
    "saving": ("Saving", "_serialization"),
    "plot": ("jaxcop.plot", "plot"),
    "numpyro": ("jaxcop.numpyro", "numpyro"),
    "sklearn": ("jaxcop.sklearn", "sklearn"),
}


def page_of(value):
    module = value.__module__.removeprefix("jaxcop.")
    return next(page for page, (_, *packages) in PAGES.items() if module.startswith(tuple(packages)))


def link(text, page, heading):
    anchor = re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-")
    return f"[`{text}`]({page}.md#{anchor})"


def markdown(docstring):
    """Examples are fenced, arguments are listed, and signs outside code spans are kept from being read as markup."""

    def convert(paragraph):
        if paragraph.startswith(">>>"):
            return f"```pycon\n{paragraph}\n```"
        text = re.sub(r"(?m)(`[^`]*`)|([*<]|\b_|_\b|^[->+#])", lambda m: m[1] or "\\" + m[2], paragraph)
        return re.sub(r"(?m)^    (\w+):", r"- `\1`:", text).replace("\n        ", "\n  ")

    return [convert(paragraph) for paragraph in inspect.cleandoc(docstring).split("\n\n")]


def describe_members(entry, page, described):
    """A method that several classes share is described under the first, and linked from the others."""
    listed = [m for m in surface.members(entry.value) if m.name not in surface.OPERATORS]
    methods = [m for m in listed if m.value is not None]
    facts = {
        "Subclass of": [link(b.__name__, page_of(b), b.__name__) for b in [surface.public_base(entry.value)] if b],
        "Attributes:": [f"`{m.name}`" for m in listed if m.value is None],
        "Also has": [link(m.name, *described[m.value]) for m in methods if m.value in described],
    }
    if any(facts.values()):
        yield " ".join(f"{label} {', '.join(items)}." for label, items in facts.items() if items)
    for method in (m for m in methods if m.value not in described):
        heading = f"{entry.name}.{method.name}"
        described[method.value] = page, heading
        yield f"### `{heading}`"
        if method.signature:
            yield f"`{method.name}{method.signature}`"
        yield from markdown(method.value.__doc__)


def pages():
    """Each file's name and text."""
    files, index, described = {}, ["# API reference", NOTICE, INTRODUCTION], {}
    entries = sorted(surface.entries(), key=lambda e: (e.value not in surface.HOOKS, e.name[0] == "<"))
    for page, (title, *_) in PAGES.items():
        here = [entry for entry in entries if page_of(entry.value) == page]
        blocks = [f"# {title}", NOTICE]
        if f"{page}." in surface.MODULES:
            blocks += markdown(surface.MODULES[f"{page}."].__doc__)
        for entry in here:
            blocks.append(f"## `{entry.name}`")
            if entry.signature:
                blocks.append(f"`jc.{entry.name}{entry.signature}`")
            blocks += markdown(entry.value.__doc__)
            if inspect.isclass(entry.value):
                blocks += describe_members(entry, page, described)
        files[f"{page}.md"] = blocks
        index += [f"## [{title}]({page}.md)", ",\n".join(link(e.name, page, e.name) for e in here)]
    return {name: "\n\n".join(blocks) + "\n" for name, blocks in {"README.md": index, **files}.items()}


INTRODUCTION = """\
The examples assume `import jax`, `import jax.numpy as jnp` and `import jaxcop as jc`, with float64 enabled.
A name in angle brackets stands for an object that you receive, and whose class has no public name.
The hooks that a subclass may define are in [Architecture](../architecture.md#hooks)."""

if __name__ == "__main__":
    surface.record_additions()
    FOLDER.mkdir(exist_ok=True)
    for name, text in pages().items():
        (FOLDER / name).write_text(text, encoding="utf-8")
