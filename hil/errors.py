"""The errors of this package for bad input. Each message names the cause and the remedy."""

from firmware_bridge.messages import ExplainedError


class JournalError(ExplainedError, ValueError):
    """The journal cannot be read or written."""
