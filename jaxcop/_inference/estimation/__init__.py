"""Estimators and their standard errors."""
