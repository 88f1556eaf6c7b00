"""Estimators, their standard errors, and the choice among families."""
