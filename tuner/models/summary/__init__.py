"""A fit written down as a model, with what its report draws."""
