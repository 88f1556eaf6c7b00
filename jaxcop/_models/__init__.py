"""Models built on a copula: margins, joint distributions and chains."""
