"""The names that the rig's options take. `--help` loads nothing else of this package."""

STOCK = "klipper", "marlin", "simplefoc"
"""Firmware that runs a loop of its own. Kalico counts as Klipper."""

BOARDS = "loop-tuner", "tclab", *STOCK
EMULATED = *BOARDS, "kalico"
MCUS = "host", "uno", "cortex-m4"
LOOPS = "velocity", "angle"
SIGNALS = "auto", "step", "prbs", "relay", "chirp"
OPTIMIZERS = "auto", "cacm", "ga"
USUAL_BAUD = 115200

FLAGS = (
    *("--port", "--board", "--baud", "--heater", "--motor", "--loop", "--accept-no-timeout"),
    *("--period", "--limits", "--safe-range", "--setpoint", "--seed", "--out", "--force"),
    *("--signal", "--amplitude", "--duration", "--current"),
    *("--controller", "--goal", "--ms", "--trials", "--optimizer", "--widen", "--name"),
    *("--gains", "--span"),
)
"""Every flag of the commands that drive a rig."""
