"""Floating-point arithmetic that keeps its digits at the extremes."""
