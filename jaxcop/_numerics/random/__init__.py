"""Random and quasi-random numbers."""
