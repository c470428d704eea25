"""Linear models: one structure fitted to records, and the search among structures."""
