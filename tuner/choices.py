"""The names that options take. Nothing heavy is imported here, so that --help can list them."""

from pathlib import Path

FAMILIES = {
    **dict.fromkeys(("p", "pi", "pd", "pid"), "pid"),
    **dict.fromkeys(("fuzzy", "fuzzy-pi", "fuzzy-pd"), "fuzzy"),
}
"""The folder in tuner/controllers that holds each of these controllers."""

ADDITIONS = "feedforward", "notch"
"""The files in tuner/controllers that add to a PID, each for the flag of its name.

Feedforward can include a notch.
"""

FILES = dict.fromkeys(("lead-lag", "2p2z", "3p3z"), "compensator")
FILES |= {
    path.stem.replace("_", "-"): path.stem
    for path in sorted(Path(__file__).parent.glob("controllers/[!_]*.py"))
    if path.stem not in (*ADDITIONS, *FILES.values())
}
"""The file in tuner/controllers of each other controller: a structure, or just a law."""

CONTROLLERS = *FAMILIES, *FILES
OWN_OPTIONS = (
    "controller",
    *ADDITIONS,
    "outer_period",
    "inference",
    "sets",
    "schedule",
    "current",
    "current_band",
)
"""The keywords of `tune` that belong to its controller."""

INFERENCES = ("sugeno", "mamdani")
COSTS = ("iae", "ise", "itae")
GOALS = ("load", "setpoint", "balanced", "improve", "bandwidth")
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
