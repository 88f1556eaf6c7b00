"""Write docs/catalogue.md and its pictures from the families' own docstrings, domains and measures.

    python docs/make_catalogue.py [--keep-pictures]

To list another family, add an example of it to `SECTIONS`.
"""

import argparse
import inspect
import io
import itertools
from pathlib import Path

import jax
import numpy as np

import jaxcop as jc
from jaxcop._core.one_parameter import OneParameter, describe_reach
from jaxcop._core.unconstrain import list_parameters

DOCS = Path(__file__).resolve().parent
DRAWS = 1500

TABLE_4_1 = [2, 2, 0.9, 2, 6, 2.5, 0.7, 4, 1, 0.8, 0.35, 1.5, 5, 1.5, 2.5, 0.05, 8, 3, 0.6, 0.7, 3, 0.6]
# Under each heading, the class and the arguments of one example of each family.
SECTIONS: dict[str, list[tuple]] = {
    "Archimedean families with one parameter": [(jc.nelsen(row), theta) for row, theta in enumerate(TABLE_4_1, 1)],
    "Archimedean families with more": [
        (jc.BB1, 0.8, 1.5),
        (jc.BB6, 1.5, 1.5),
        (jc.BB7, 2, 1.2),
        (jc.BB8, 5, 0.8),
        (jc.RationalArchimedean, 0.5, 0.2),
        (jc.FrailtyMixture, [0.6, 0.4], [0.2, 3]),
    ],
}

INTRODUCTION = """# Catalogue

Each family with its formula, its domain in two dimensions, and a sample of 1,500 points from one member.
The [Archimedean page](archimedean.md) gives the domains in more dimensions.
`python docs/make_catalogue.py` writes this page from the code."""


def draw(c: jc.Copula, path: Path) -> None:
    from matplotlib.figure import Figure
    from PIL import Image

    figure, buffer = Figure(figsize=(2, 2), dpi=100), io.BytesIO()
    axes = figure.add_axes((0.02, 0.02, 0.96, 0.96), xlim=(0, 1), ylim=(0, 1), xticks=[], yticks=[])
    axes.scatter(*np.asarray(c.sample(jax.random.key(0), DRAWS)).T, s=2, linewidths=0, color="#1f4e79")
    figure.savefig(buffer, format="png")
    Image.open(buffer).convert("RGB").quantize(8).save(path, optimize=True)


def describe(c: jc.Copula) -> str:
    name = type(c).__name__
    prose = itertools.takewhile(lambda line: not line.startswith(">>>"), inspect.getdoc(c).splitlines())
    lower, upper = (round(float(x), 3) + 0.0 for x in jc.tail_dependence(c))
    facts = ["Domain: " + ", ".join(f"`{domain._describe(path)}`" for path, domain, _ in list_parameters(c))]
    if isinstance(c, OneParameter):
        facts.append(f"Range of Kendall's tau: `{describe_reach(type(c), 'tau', 2)}`")
    facts.append(f"Shown: `{c!r}`, with tau {float(jc.kendall_tau(c)):.3f}")
    facts.append(f"Its tail dependence: lower {lower:g}, upper {upper:g}")
    bullets = "\n".join(f"- {fact}" for fact in facts)
    return "\n\n".join(
        [f"### {name}", "\n".join(prose).strip(), bullets, f"![A sample of {name}](catalogue/{name}.png)"]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--keep-pictures", action="store_true", help="keep the pictures that exist")
    keep = parser.parse_args().keep_pictures
    jax.config.update("jax_enable_x64", True)
    (DOCS / "catalogue").mkdir(exist_ok=True)
    blocks = [INTRODUCTION]
    for heading, examples in SECTIONS.items():
        blocks.append(f"## {heading}")
        for family, *arguments in examples:
            c, picture = family(*arguments), DOCS / "catalogue" / f"{family.__name__}.png"
            blocks.append(describe(c))
            if not (keep and picture.exists()):
                draw(c, picture)
    (DOCS / "catalogue.md").write_text("\n\n".join(blocks) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
