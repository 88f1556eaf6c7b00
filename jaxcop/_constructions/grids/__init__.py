"""Copulas of masses on a grid or at the rows of a sample."""
