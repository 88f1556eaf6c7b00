"""Pictures of return periods."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxcop._frames.alignment import require_order
from jaxcop._models.return_periods import return_curve
from jaxcop.plot._canvas import Columns, axes_or_new, choose, frame, read_joint
from jaxcop.plot._data import draw_observations, on_scale

_EVENTS = {"or": "either exceeded", "and": "both exceeded", "kendall": "Kendall"}


def return_curves(
    model: Any,
    x: Any = None,
    *,
    ax: Any = None,
    periods: float | Iterable[float] = (10, 100),
    kind: str = "or",
    interval: float = 1.0,
    confidence: float | None = 0.95,
    columns: Columns = (0, 1),
    **style: Any,
) -> Any:
    """The `return_curve` of each period for a `Joint`, over any data `x`; for a fit of one, with its band.

    `style` goes to `Axes.plot`.
    """
    joint, names = read_joint(model)
    table = None if x is None else on_scale(x, "data", None, dim=joint.dim)
    if table is not None:
        require_order(names, table.names, "The model")
        names = table.names or names
    pair, periods = choose(columns, names, joint.dim), np.ravel(np.array(periods, float))
    curves = return_curve(model, periods, kind, interval, columns=pair, confidence=confidence)
    points, ax = np.asarray(curves.points), axes_or_new(ax)
    if table is not None:
        draw_observations(ax, table.values[:, pair], {})
    for k, period in enumerate(periods):
        (line,) = ax.plot(*points[k].T, **{"label": f"{period:,.10g}", **style})
        if curves.lower is not None:
            outline = np.concatenate([np.asarray(curves.lower)[k], np.asarray(curves.upper)[k, ::-1]])
            ax.fill(*outline.T, color=line.get_color(), alpha=0.2, linewidth=0)
    band = "" if curves.lower is None or confidence is None else f"\nwith {100 * confidence:g}% band"
    ax.legend(title=f"Return period ({_EVENTS[kind]}){band}", fontsize="small", title_fontsize="small")
    return frame(ax, names, pair, "data")
