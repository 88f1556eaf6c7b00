"""Families of copulas, each stating only its mathematics."""
