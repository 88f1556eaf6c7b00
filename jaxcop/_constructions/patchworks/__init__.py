"""Copulas cut into pieces and laid out again."""
