"""Fitting a vine tree by tree, on the host, with a few small programs for each family."""
