"""The Gaussian and Student t copulas."""
