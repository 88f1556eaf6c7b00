"""Archimedean copulas: one mechanism, and the families that state their generators to it."""
