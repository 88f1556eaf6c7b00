"""The smaller results of the book and the papers."""
