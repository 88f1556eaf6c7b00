"""Copulas that are polynomial in a coordinate, or have a prescribed section."""
