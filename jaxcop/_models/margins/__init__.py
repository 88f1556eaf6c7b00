"""Distributions of one variable."""
