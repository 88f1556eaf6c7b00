"""The Archimedean families, each of which states its generator."""
