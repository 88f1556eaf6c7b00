"""Integrals, roots, limits, maxima and interpolation."""
