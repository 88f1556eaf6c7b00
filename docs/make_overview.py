"""Draw docs/overview.png from the README's own example. Run it from the repository's root."""

import io
from pathlib import Path

from matplotlib.figure import Figure
from PIL import Image

import jaxcop as jc

DOCS = Path(__file__).resolve().parent


def main() -> None:
    readme, example = (DOCS.parent / "README.md").read_text(encoding="utf-8"), {}
    exec(readme.split("```python\n")[1].split("```")[0], example)
    x, result = example["x"], example["result"]

    figure, buffer = Figure(figsize=(9.6, 3.2), dpi=100, layout="constrained"), io.BytesIO()
    data, fitted, samples = figure.subplots(1, 3)
    jc.plot.scatter(x, ax=data, scale="data").set(title="The data", box_aspect=1)
    jc.plot.data_and_fit(result, x, ax=fitted).set(title="Its normal scores, and the fit")
    jc.plot.scatter(result, ax=samples, count=1000).set(title="1,000 samples of the copula")
    figure.savefig(buffer, format="png")
    Image.open(buffer).convert("RGB").quantize(64).save(DOCS / "overview.png", optimize=True)


if __name__ == "__main__":
    main()
