"""Extreme-value and Archimax copulas."""
