"""Bad input. Each message names the cause and the remedy."""


class PlantError(ValueError):
    """A plant cannot be used as given."""


class LogError(ValueError):
    """A log cannot be read, or does not say what is needed."""


class NoDriveError(LogError):
    """A log shows a setpoint and no drive. The gains that ran would make up for it."""
