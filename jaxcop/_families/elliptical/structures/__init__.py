"""Correlation matrices, each as the few operations that an elliptical copula needs."""
