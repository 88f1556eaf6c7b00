"""The data of a search over structures, which only the host can make."""

from typing import Any

from jaxcop._frames.table import Table
from jaxcop._inference.data.observations import read_rows


def host_table(x: Any, nan: str, scale: str, owner: str) -> Table:
    table = read_rows(x, nan=nan, open_ended=False, scale=scale)
    if not table.on_host:
        raise ValueError(f"{owner} compares structures on the host, so it cannot run under jit or vmap. Use fit there.")
    if (dim := table.values.shape[1]) < 2:
        raise ValueError(f"Dependence needs at least 2 columns, and the data has {dim}.")
    return table
