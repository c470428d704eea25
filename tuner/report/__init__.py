"""Why to trust a result, or not: a few lines for the terminal, and one HTML page."""
