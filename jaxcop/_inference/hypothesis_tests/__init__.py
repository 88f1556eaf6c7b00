"""Tests of fit, independence and symmetry."""
