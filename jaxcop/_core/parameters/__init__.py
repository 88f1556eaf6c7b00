"""Models as pytrees: their fields, domains and unconstrained values."""
