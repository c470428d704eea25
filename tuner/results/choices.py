"""The names that options take. Nothing is imported here, so that --help can list them."""

CONTROLLERS = ("p", "pi", "pd", "pid")
GOALS = ("load", "setpoint", "balanced")
