"""What follows from a cdf alone, for copulas that state no closed form."""
