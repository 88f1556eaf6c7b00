"""Copulas with mass on line segments."""
