"""Users' data, from arrays, lists or frames to checked numbers with column names."""
