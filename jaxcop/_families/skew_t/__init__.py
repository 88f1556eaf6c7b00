"""The skew t copula: a t vector, given that one more coordinate, the latent one, is positive."""
