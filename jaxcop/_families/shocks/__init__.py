"""Copulas of a shock that the variables share."""
