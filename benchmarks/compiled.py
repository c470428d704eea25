"""An exported header, compiled and closed round a true plant, with no code of the product's."""

import ctypes
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.linalg
import scipy.signal

STRICT = "cc -std=c99 -Wall -Wextra -Werror -pedantic -O2"
_CALLS = """
static controller_t law;
void start(float output) { controller_start(&law, output); }
int update(const float *r, const float *measured, float *outputs)
{
    %s;
    return law.fault;
}
"""


class Header:
    def __init__(self, text, outputs=1, compiler=STRICT):
        call = "controller_update(&law, r, measured, outputs)"
        if "controller_follow(&law" in text:
            call = "*outputs = controller_follow(&law, r[0], r[1], r[2], *measured)"
        elif "controller_step(&" in text:
            call = "*outputs = controller_step(&law, *r, *measured)"
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "law.c").write_text(text + _CALLS % call)
            subprocess.run([*compiler.split(), "-fPIC", "-c", "law.c"], cwd=folder, check=True)
            subprocess.run(["cc", "-shared", "law.o", "-olaw.so", "-lm"], cwd=folder, check=True)
            self._library = ctypes.CDLL(str(Path(folder, "law.so")))
        self._arrays, self.outputs = np.zeros((3, 8), np.float32), outputs
        self._pointers = [ctypes.c_void_p(row.ctypes.data) for row in self._arrays]

    def start(self, output):
        self._library.start(ctypes.c_float(output))

    def __call__(self, setpoints, measured):
        self._arrays[0, : len(setpoints)], self._arrays[1, : len(measured)] = setpoints, measured
        self.fault = self._library.update(*self._pointers)
        return self._arrays[2, : self.outputs].astype(float)


class Linear:
    """Rows of links, each a numerator, a denominator and a dead time of whole periods.

    It rests with every input at `held`, and its outputs at `levels`.
    """

    def __init__(self, links, period, held=0.0, levels=0.0):
        self.period, self.held, self.levels, self.inputs = period, held, levels, len(links[0])
        each = [link for row in links for link in row]
        parts = [
            scipy.signal.cont2discrete(scipy.signal.tf2ss(*_per_period(*link[:2], period)), 1)
            for link in each
        ]
        self._a, self._b, c = (scipy.linalg.block_diag(*[p[at] for p in parts]) for at in range(3))
        self._c = c.reshape(len(links), self.inputs, -1).sum(axis=1)
        self._delays = np.array([round(link[2] / period) for link in each])
        self._columns = np.arange(len(each)) % self.inputs

    def rest(self, level=None):
        """The input that holds it there."""
        self._state, self._step = np.zeros(len(self._a)), 0
        self._sent = np.zeros((self._delays.max() + 1, self.inputs))
        return self.held

    def read(self):
        return self.levels + self._c @ self._state

    def advance(self, drives):
        self._sent[self._step % len(self._sent)] = drives - self.held
        arriving = self._sent[(self._step - self._delays) % len(self._sent), self._columns]
        self._state, self._step = self._a @ self._state + self._b @ arriving, self._step + 1


def _per_period(*fraction_and_period):
    *fraction, period = fraction_and_period
    top, bottom = (np.array(p) / period ** np.arange(len(p))[::-1] for p in fraction)
    return top / bottom[0], bottom / bottom[0]


def close(header, plant, setpoints, loads=0.0, level=None):
    """The outputs and the plant's inputs, by step. Inputs beyond the header's are measured."""
    held, count = plant.rest(level), header.outputs
    header.start(held)
    header([*plant.read()[:count], 0, 0], [*plant.read(), *[held] * (plant.inputs - count)])
    loads, rows = np.zeros((len(setpoints), plant.inputs)) + loads, []
    for setpoint, load in zip(setpoints, loads, strict=True):
        outputs, drives = plant.read(), load + held
        drives[:count] += header(setpoint, [*outputs, *drives[count:]]) - held
        plant.advance(drives)
        rows.append((outputs, drives))
    return tuple(map(np.array, zip(*rows, strict=True)))


def resting(plant, steps, level=None):
    plant.rest(level)
    return np.tile(plant.read(), (steps, 1))


def load_iae(header, plant, steps, size, inputs=None, outputs=None):
    """Per unit, summed over a load on each of the `inputs` and over the first `outputs`."""
    setpoints, total = resting(plant, steps), 0.0
    for at in inputs or range(header.outputs):
        found, _ = close(header, plant, setpoints, size * np.eye(plant.inputs)[at])
        total += np.abs(found - setpoints)[:, : outputs or header.outputs].sum()
    return total * plant.period / size


def sensitivity(header, plant, steps, size, level=None):
    """Frequencies in Hz, and the sensitivity at the actuators, from a pulse at each in turn."""
    setpoints, count, columns = resting(plant, steps, level), header.outputs, []
    calm = close(header, plant, setpoints, level=level)[1]
    for at in range(count):
        pulse = np.zeros((steps, plant.inputs))
        pulse[0, at] = size
        answer = (close(header, plant, setpoints, pulse, level)[1] - calm)[:, :count] / size
        fades = np.abs(answer[-steps // 10 :]).max() < 0.02 * np.abs(answer[1:]).max()
        columns.append(np.fft.rfft(answer, 16 * steps, axis=0) * (1 if fades else 1e6))
    return np.fft.rfftfreq(16 * steps, plant.period), np.stack(columns, axis=-1)


def peak(*arguments, **options):
    """Ms, which is vast if the loop does not come to rest."""
    return np.linalg.svd(sensitivity(*arguments, **options)[1], compute_uv=False).max()
