"""Data as the estimators see it."""
