"""Frames with their types: each column read as floats, and written back as it came."""
