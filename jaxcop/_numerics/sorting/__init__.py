"""Counts that come from sorting a table."""
