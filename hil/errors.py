"""The errors of this package for bad input. Each message names the cause and the remedy."""


class JournalError(ValueError):
    """The journal cannot be read or written."""
