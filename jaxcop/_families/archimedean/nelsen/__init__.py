"""Nelsen's Table 4.1, beyond the five common families."""
