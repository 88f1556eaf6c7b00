"""Factor copulas: variables that are independent given a few unobserved ones."""
