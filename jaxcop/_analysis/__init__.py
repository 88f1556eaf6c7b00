"""Questions about a copula: its axioms, measures, properties and bounds."""
