"""Pictures of a copula's density, cdf and volumes."""

from typing import Any

import numpy as np

from jaxcop._analysis.axioms import check
from jaxcop._analysis.lattice import grid_volumes
from jaxcop._core.arguments import as_count
from jaxcop.plot._canvas import (
    Columns,
    axes_or_new,
    choose,
    frame,
    is_model,
    pyplot,
    read_copula,
    read_joint,
    require_scale,
    surface_of,
)

_NORMAL_REACH = 3.5
# In the data's units no heights suit every model, so each contour holds a share of the probability.
_SHARES = (0.95, 0.75, 0.5, 0.25)
_DENSITY_LEVELS = {
    "uniform": (0.1, 0.25, 0.5, 0.8, 1.25, 2, 4, 8),
    "normal": (0.002, 0.01, 0.025, 0.05, 0.1, 0.15, 0.25),
}


def _mesh(ticks: np.ndarray) -> np.ndarray:
    """Points in matplotlib's order, with the first coordinate along each row."""
    return np.stack(np.meshgrid(ticks, ticks), -1)


def _lines(ax: Any, across: np.ndarray, up: np.ndarray, heights: np.ndarray, style: dict[str, Any]) -> Any:
    colour = {} if "cmap" in style else {"colors": "C0"}
    return ax.contour(across, up, heights, **{"linewidths": 1, **colour, **style})


def _contour(ax: Any, ticks: np.ndarray, heights: np.ndarray, style: dict[str, Any]) -> None:
    ax.clabel(_lines(ax, ticks, ticks, heights, style), fmt="%g", fontsize="x-small")


def _draw_in_units(ax: Any, margins: list[Any], u: np.ndarray, density: np.ndarray, style: dict[str, Any]) -> None:
    """From the copula's density on a grid of the levels `u`."""
    ticks = np.array([margin.icdf(u) for margin in margins], float)
    across, up = np.exp([margin.log_prob(x) for margin, x in zip(margins, ticks, strict=True)])
    heights, widths = density * np.outer(up, across), np.gradient(u)
    order = np.argsort(-heights, None)
    held = np.cumsum((density * np.outer(widths, widths)).ravel()[order])
    levels = {heights.ravel()[order[np.searchsorted(held, share * held[-1])]]: f"{share:.0%}" for share in _SHARES}
    before = ax.dataLim.frozen()
    lines = _lines(ax, ticks[0], ticks[1], heights, {"levels": list(levels), **style})
    ax.dataLim.set(before)  # a heavy tail takes the grid far beyond the contours
    ax.update_datalim(np.concatenate([path.vertices for path in lines.get_paths()]))
    lines.sticky_edges.x[:] = lines.sticky_edges.y[:] = []
    ax.autoscale_view(tight=False)
    ax.clabel(lines, fmt="%g" if "levels" in style else levels, fontsize="x-small")


def draw_density(ax: Any, model: Any, pair: tuple[int, ...], scale: str, grid: int, style: dict[str, Any]) -> None:
    from scipy.special import ndtr  # slow to import

    margins = [read_joint(model)[0].margins[axis] for axis in pair] if scale == "data" else []
    if any(margin._has_atoms for margin in margins):
        raise ValueError('A margin with atoms has no density to draw. Use scale="normal", or scatter(scale="data").')
    c, ticks = surface_of(read_copula(model)[0], pair), (np.arange(as_count(grid, "grid", 2)) + 0.5) / grid
    ticks = ticks if scale == "uniform" else _NORMAL_REACH * (2 * ticks - 1)
    u = ticks if scale == "uniform" else ndtr(ticks)
    heights = np.asarray(c.pdf(_mesh(u)))
    if scale == "data":
        _draw_in_units(ax, margins, u, heights, style)
    else:
        normal = np.exp(-(_mesh(ticks) ** 2).sum(-1) / 2) / (2 * np.pi) if scale == "normal" else 1
        _contour(ax, ticks, heights * normal, {"levels": _DENSITY_LEVELS[scale], **style})
    if c._has_density is False:
        ax.set_title("The singular part is not shown", fontsize="small")


def density(
    c: Any, *, ax: Any = None, scale: str = "normal", columns: Columns = (0, 1), grid: int = 128, **style: Any
) -> Any:
    """Contours of a copula's or a fit's density, with "normal" or "uniform" margins; or a `Joint`'s own, "data".

    On normal scores a Gaussian copula gives ellipses, so tails and asymmetry stand out. In the
    data's units each contour is marked with the probability inside it. `style` goes to `Axes.contour`.
    """
    require_scale(scale, "uniform", "normal", "data")
    copula, names = read_copula(c)
    pair, ax = choose(columns, names, copula.dim), axes_or_new(ax)
    draw_density(ax, c, pair, scale, grid, style)
    return frame(ax, names, pair, scale)


def level_curves(c: Any, *, ax: Any = None, columns: Columns = (0, 1), grid: int = 128, **style: Any) -> Any:
    """The curves C(u, v) = 0.1, 0.2, …, 0.9 of a copula or a fit. `style` goes to `Axes.contour`."""
    copula, names = read_copula(c)
    pair, ax = choose(columns, names, copula.dim), axes_or_new(ax)
    ticks = np.linspace(0, 1, as_count(grid, "grid", 2) + 1)
    values = np.asarray(surface_of(copula, pair).cdf(_mesh(ticks)))
    _contour(ax, ticks, values, {"levels": np.arange(1, 10) / 10, **style})
    return frame(ax, names, pair, "uniform")


def volumes(c: Any, *, ax: Any = None, columns: Columns = (0, 1), grid: int = 32, **style: Any) -> Any:
    """A map of the mass in each cell of a grid, with negative cells in red and crossed out.

    `c` is a copula, a fit, or a bivariate quasi-copula or bare function. Unlike `density`, this
    shows a singular part. `style` goes to `Axes.pcolormesh`.
    """
    names, pair = None, tuple(columns)
    if is_model(c):
        c, names = read_copula(c)
        c = surface_of(c, pair := choose(columns, names, c.dim))
    elif getattr(c, "dim", 2) != 2 or pair != (0, 1):
        raise ValueError("Only a copula has margins to choose from; anything else must be bivariate.")
    mass, edges = np.asarray(grid_volumes(c, grid, dim=2)).T, np.linspace(0, 1, grid + 1)
    negative = mass < -float(check(c, 2, grid).tolerance)
    ax, colors = axes_or_new(ax), pyplot().matplotlib.colors
    # A square-root scale keeps the middle visible beside a peak in a corner.
    scaling = {} if style.keys() & {"vmin", "vmax"} else {"norm": colors.PowerNorm(0.5, vmin=0)}
    mesh = ax.pcolormesh(edges, edges, np.maximum(mass, 0) * grid**2, **{"cmap": "Blues", **scaling, **style})
    ax.figure.colorbar(mesh, ax=ax, label="cell volume over cell area", shrink=0.85)
    if negative.any():
        ax.pcolormesh(edges, edges, np.ma.array(mass, mask=~negative), cmap=colors.ListedColormap(["tab:red"]))
        centres = _mesh((edges[1:] + edges[:-1]) / 2)[negative]
        ax.scatter(*centres.T, marker="x", color="white", s=min(40, (120 / grid) ** 2), linewidths=0.8)
        ax.set_title(f"{negative.sum()} negative cells, with mass {mass[negative].sum():.3g}", fontsize="small")
    return frame(ax, names, pair, "uniform")
