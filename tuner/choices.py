"""The names that options take. Nothing heavy is imported here, so that --help can list them."""

from pathlib import Path

FAMILIES = {
    **dict.fromkeys(("p", "pi", "pd", "pid"), "pid"),
    **dict.fromkeys(("fuzzy", "fuzzy-pi", "fuzzy-pd"), "fuzzy"),
}
"""The folder in tuner/controllers that holds each of these."""

LAW_FILES = {
    path.stem.replace("_", "-"): path
    for path in sorted(Path(__file__).parent.glob("controllers/[!_]*.py"))
}
CONTROLLERS = *FAMILIES, *LAW_FILES
INFERENCES = ("sugeno", "mamdani")
COSTS = ("iae", "ise", "itae")
GOALS = ("load", "setpoint", "balanced", "improve")
MODELS = ("auto", "fopdt", "sopdt", "ipdt", "ipdt-lag", "tf")
STARTS = ("auto", "rest", "free")

FIGURES = {
    "setpoint_iae": "Setpoint IAE",
    "load_iae": "Load IAE",
    "overshoot_percent": "Overshoot %",
    "settling_time": "Settling, s",
    "overshoot": "Overshoot",
}
"""What a trial may measure, and how each is headed."""
