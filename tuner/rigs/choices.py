"""The names that the rig's options take. `--help` loads no board and no stand-in."""

import pkgutil
from types import ModuleType

from tuner.rigs import boards, stand_ins

OWN_BOARD = "loop-tuner"


def _names_in(package: ModuleType) -> tuple[str, ...]:
    """List a package's modules without importing them, with our own board's first."""
    names = (module.name.replace("_", "-") for module in pkgutil.iter_modules(package.__path__))
    return tuple(sorted(names, key=lambda name: name != OWN_BOARD))


BOARDS = _names_in(boards)
EMULATED = _names_in(stand_ins)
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
