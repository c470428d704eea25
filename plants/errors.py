"""Bad input. Each message names the cause and the remedy."""


class PlantError(ValueError):
    """A plant cannot be used as given."""


class LogError(ValueError):
    """A log cannot be read, or does not say what is needed."""
