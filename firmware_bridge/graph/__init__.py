"""A plain function, recorded as a graph of operations from which other forms are derived."""
