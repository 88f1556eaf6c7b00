"""Distribution functions and quantiles, accurate in both tails."""
