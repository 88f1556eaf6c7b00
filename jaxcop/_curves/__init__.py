"""Tools for users' functions on the unit interval: ready-made ones, their slopes, and their tests."""
