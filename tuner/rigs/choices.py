"""The names that the rig's options take. `--help` loads nothing else of this package."""

STOCK = "klipper", "marlin", "simplefoc"
"""Firmware that runs a loop of its own. Kalico counts as Klipper."""

BOARDS = "loop-tuner", "tclab", *STOCK
EMULATED = *BOARDS, "kalico"
MCUS = "host", "uno", "cortex-m4"
LOOPS = "velocity", "angle"
SIGNALS = "auto", "step", "prbs", "relay", "chirp"
OPTIMIZERS = "auto", "cacm", "ga"
