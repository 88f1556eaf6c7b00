"""Derivative rules, slopes and Taylor mode."""
