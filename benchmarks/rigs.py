"""Emulated rigs in one process, on a virtual clock: the real C library, and no hardware."""

from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import control
import numpy as np

import tuner
from firmware_bridge.link.native import NativeBoard
from firmware_bridge.link.protocol import open_identity
from hil.bench import Bench
from hil.emulator.device import Sensor
from hil.emulator.mcu import host_rig
from hil.emulator.virtual import VirtualPort
from hil.journal import Journal
from hil.rig import Rig, Settings
from plants.equations.files import load_plant
from plants.linear import LinearPlant
from plants.process import LinearProcess, NonlinearProcess


class Case(NamedTuple):
    """A lag is a time constant, or a pair of time constant and damping."""

    gain: float
    lags: list
    delay: float
    settings: Settings
    integrating: bool = False
    noise: float = 0.0
    friction: float = 0.0

    def polynomials(self):
        den = [1.0, 0.0] if self.integrating else [1.0]
        for lag in self.lags:
            den = np.polymul(
                den, [lag, 1] if np.isscalar(lag) else [lag[0] ** 2, 2 * lag[0] * lag[1], 1]
            )
        return [self.gain], den

    def process(self):
        if not self.friction:
            return LinearProcess(LinearPlant.from_polynomials(*self.polynomials(), self.delay))
        (lag,) = self.lags
        parameters = {"drive": self.gain / lag, "viscous": 1 / lag, "delay": self.delay}
        friction = {"coulomb": self.friction * self.gain / lag, "creep_speed": 1.0}
        return NonlinearProcess(load_plant("motor")[0], parameters | friction)

    def wrong(self, seed):
        """Every parameter 30 to 50% too high or too low."""
        rng = np.random.default_rng(seed)

        def off(value):
            shape = np.shape(value)
            return value * (1 + rng.choice([-1, 1], shape) * rng.uniform(0.3, 0.5, shape))

        lags = [off(np.array(lag)[()]) for lag in self.lags]
        return self._replace(gain=off(self.gain), lags=lags, delay=float(off(self.delay)))

    def tune(self, **asked):
        asked = {"period": self.settings.period, "limits": self.settings.limits} | asked
        return tuner.tune(control.tf(*self.polynomials()), delay=self.delay, **asked)


CASES = {
    "heater": Case(0.4, [60.0, 10.0], 5.0, Settings(1.0, (0, 255), (-5, 80), 45)),
    "motor with friction": Case(
        20.0, [0.3], 0.04, Settings(0.01, (-12, 12), (-20, 200), 90), friction=1.5
    ),
    "integrating": Case(0.2, [3.0], 1.0, Settings(0.2, (-1, 1), (-5, 15), 5), integrating=True),
    "long dead time": Case(1.0, [4.0], 10.0, Settings(0.5, (0, 100), (-5, 90), 45)),
    "noisy": Case(0.4, [40.0], 6.0, Settings(1.0, (0, 255), (-5, 80), 45), noise=0.3),
    "resonant": Case(2.0, [(0.5, 0.25)], 0.2, Settings(0.04, (-10, 10), (-5, 15), 5)),
}


@contextmanager
def emulated(case, seed=0, folder=None, port=VirtualPort, identity=None):
    """A bench on the case's rig, and the true (time, input, output) so far."""
    sensor = Sensor(noise=case.noise, seed=seed)
    device = host_rig(case.process(), sensor, identity or open_identity(case.settings.limits))
    trace = []
    device.on_row = lambda *row: trace.append(row)
    with TemporaryDirectory() as scratch:
        try:
            link = port(device, wait_s=min(2 * case.settings.period, 0.05))
            journal = Journal(Path(folder or scratch) / "journal.jsonl", {})
            yield Bench(Rig(NativeBoard(link), case.settings), journal), trace
        finally:
            device.close()
