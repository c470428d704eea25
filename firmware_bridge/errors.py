"""Bad input. Each message names the cause and the remedy."""


class ExportError(ValueError):
    """The controller cannot be written as asked."""
