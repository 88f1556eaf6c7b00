"""Sums and integrals of copulas."""
