"""Whole tables: columns of any type, joined by a copula of their normal scores."""
