"""The choice among families."""
