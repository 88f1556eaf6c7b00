"""Copulas that are a formula in other copulas or distributions."""
