"""From a column to the coordinates of a copula, and back."""
