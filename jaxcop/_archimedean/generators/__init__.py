"""Generators as objects, from which the families put theirs together."""
