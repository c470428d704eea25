"""A controller as text for firmware: C in float or in fixed point, and FLL."""
