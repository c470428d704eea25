"""The errors of this package for bad input. Each message names the cause and the remedy."""


class PlantError(ValueError):
    """A plant cannot be used as given."""
