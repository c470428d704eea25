"""The kinds of scenario that a controller is simulated in."""

from enum import StrEnum


class Kind(StrEnum):
    """What moves the loop in a scenario. Each value is also the name of a stored response.

    A `SMALL_STEP` is a setpoint step too small to saturate the actuator. A `DISTURBANCE` is
    measured, and a `LOAD` is not.
    """

    SETPOINT = "setpoint"
    LOAD = "load"
    PROFILE = "profile"
    SMALL_STEP = "small step"
    DISTURBANCE = "disturbance"
