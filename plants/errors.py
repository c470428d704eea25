"""The errors of this package for bad input. Each message names the cause and the remedy."""


class PlantError(ValueError):
    """A plant cannot be used as given."""


class LogError(ValueError):
    """A log cannot be read, or does not say what is needed."""


class NoDriveError(LogError):
    """A log has a setpoint but no controller output. The gains that ran would let it be rebuilt."""
