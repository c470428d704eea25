"""The names that options choose among, where no folder lists them."""

COSTS = ("iae", "ise", "itae")
GOALS = ("load", "setpoint", "balanced", "improve", "position", "bandwidth")
MODELS = ("auto", "fopdt", "sopdt", "ipdt", "ipdt-lag", "unstable", "tf")
OBJECTIVES = {
    "iae": ("relative_iae", "IAE"),
    "load": ("load_iae", "load IAE"),
    "setpoint": ("setpoint_iae", "setpoint IAE"),
    "overshoot": ("overshoot_percent", "overshoot %"),
    "settling": ("settling_time", "settling time"),
    "ms": ("ms", "Ms"),
    "noise": ("noise_gain", "noise gain"),
}
"""What a front may trade: each one's figure, and its label."""

STARTS = ("auto", "rest", "free")

FIGURES = {
    "setpoint_iae": "Setpoint IAE",
    "load_iae": "Load IAE",
    "overshoot_percent": "Overshoot %",
    "settling_time": "Settling, s",
    "overshoot": "Overshoot",
}
"""What a trial may measure, and how each is headed."""
