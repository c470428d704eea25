"""Our own board's C library, compiled for this computer or for a simulated processor."""

from firmware_bridge.link.protocol import open_identity
from firmware_bridge.messages import option
from hil.emulator.cortex_m4 import CortexRig
from hil.emulator.device import Device
from hil.emulator.mcu import host_rig, uno_rig
from tuner.errors import InputError
from tuner.rigs.stand_in import Hardware, StandIn


def _build(hardware: Hardware) -> Device:
    process, sensor, mcu, limits = hardware
    if process is None:
        raise InputError(f"Our own board has no plant of its own. Give {option('plant')}.")
    if mcu == "host":
        return host_rig(process, sensor, open_identity(limits))
    if mcu == "cortex-m4":
        return CortexRig(process, sensor, open_identity(limits))
    if not (limits and sensor.range):
        raise InputError(
            f"An Uno needs {option('limits')} for its PWM, and {option('sensor_range')} for its "
            "ADC. Give both."
        )
    return uno_rig(process, sensor, limits, sensor.range)


STAND_IN = StandIn(
    title="loop-tuner board",
    board="loop-tuner",
    build=_build,
    takes_mcu=True,
    demo={"plant": "0.4*exp(-0.4*s)/((3*s+1)*(0.5*s+1))", "noise": 0.03, "speed": 15},
    suggested={"safe_range": [-5, 80], "setpoint": 40, "period": 0.05, "limits": [0, 255]},
)
