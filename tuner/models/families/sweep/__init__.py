"""A linear model fitted to a table of frequency response."""
