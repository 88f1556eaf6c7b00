"""Normal scores that are known, lie in intervals or are missing. It is all NumPy, so nothing is compiled."""
