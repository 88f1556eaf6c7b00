"""Numerical building blocks. Nothing here knows what a copula is."""
