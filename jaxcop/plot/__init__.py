"""Pictures of data and copulas. Each takes matplotlib axes, or makes them, and returns them.

Drawing needs the `plot` extra. Column names label the axes, exactly as they are spelt, and are followed by the scale.
"""

from jaxcop.plot._data import data_and_fit, pairs, scatter, tail_concentration
from jaxcop.plot._return_curves import return_curves
from jaxcop.plot._surfaces import density, level_curves, volumes
from jaxcop.plot._trees import vine

__all__ = [
    "data_and_fit",
    "density",
    "level_curves",
    "pairs",
    "return_curves",
    "scatter",
    "tail_concentration",
    "vine",
    "volumes",
]
