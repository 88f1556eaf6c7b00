"""The Archimedean mechanism: everything that follows from a generator."""
