"""Minimisation. Nothing here knows what a copula is."""
