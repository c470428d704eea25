"""The names that options take. Nothing is imported here, so that --help can list them."""

CONTROLLERS = ("p", "pi", "pd", "pid")
FUZZY_CONTROLLERS = ("fuzzy", "fuzzy-pi", "fuzzy-pd")
INFERENCES = ("sugeno", "mamdani")
COSTS = ("iae", "ise", "itae")
GOALS = ("load", "setpoint", "balanced")
MODELS = ("auto", "fopdt", "sopdt", "ipdt", "ipdt-lag", "tf")
STARTS = ("auto", "rest", "free")
