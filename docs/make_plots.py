"""Draws docs/plots.png, with panels of six kinds.

python -m docs.make_plots
"""

from pathlib import Path

import jax
import matplotlib.pyplot as plt
import pandas as pd

import jaxcop as jc

FOLDER = Path(__file__).parent


def draw():
    x = pd.read_csv(FOLDER.parent / "examples" / "macro_demo.csv")[["gdp_growth", "investment_growth"]]
    result = jc.fit(jc.Joint(jc.Gumbel(2.0), [jc.margins.StudentT] * 2), x)
    figure, axes = plt.subplots(2, 3, figsize=(12, 7.5), layout="constrained")
    panels = {
        "scatter": (x,),
        "data_and_fit": (result, x),
        "tail_concentration": (x, result),
        "return_curves": (result, x),
        "level_curves": (jc.MarshallOlkin(0.3, 0.8),),
        "volumes": (lambda u: u[0] * u[1] * (1 + (1 - u[0]) * (1 - u[1]) * (0.3 + u[0])),),
    }
    for ax, (name, arguments) in zip(axes.flat, panels.items(), strict=True):
        getattr(jc.plot, name)(*arguments, ax=ax)
        ax.set_title(": ".join(filter(None, [name, ax.get_title()])), fontsize=10)
    figure.savefig(FOLDER / "plots.png", dpi=80)


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    draw()
