"""Regular vines: copulas of many dimensions, built from pairs."""
