"""Stability and Ms where a loop has several signals, or its law has a dead time of its own.

As for a single loop, stability comes from the winding of the characteristic function. Ms is the
largest singular value of the sensitivity, at the actuators and at the sensors. A cascade's sensors
have no common unit, so there each is broken alone.
"""

import functools
import math
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw, Recording
from firmware_bridge.laws.linear import linearised, linked
from plants.linear import LinearPlant
from plants.network import Links
from plants.sampling import sample
from tuner.loop.frequencies import frequency_grid
from tuner.loop.matrices import Complex, eliminated, identity, largest_gain, product
from tuner.loop.tabulation import Tabulation

_REAL, _IMAGINARY, _PEAK, _LOAD, _NOISE, _BREAKS = range(6)
_CHUNK = 256


class CoupledRobustness:
    """Like `Robustness`, but a row holds a candidate's own values. `links` lead from actuators."""

    def __init__(self, law: ControlLaw, links: Links, noises: Floats, fine: bool) -> None:
        self._law, self._links, self._settings = law, links, (*law.settings, *noises)
        self._tabulation = _tabulation(law.recording, len(links))
        first, *others = (link for row in links for link in row if link)
        self.sampled, self.breaks = sample(first, law.period), len(links[0])
        own = [law.period * periods for _, periods in law.recording.delay_lines]
        self.frequencies, _ = frequency_grid(
            first, law.period, *((6, 50) if fine else (1, 5)), (), others, own
        )
        self._table, self.followed = self._table_at(self.frequencies), len(self.frequencies)

    def open_loops(
        self, rows: np.ndarray, frequencies: np.ndarray | None = None, at: int = 0
    ) -> np.ndarray:
        """Each candidate's, broken at one actuator while the others are closed."""
        table = self._table if frequencies is None else self._table_at(frequencies)
        real, imaginary = self._found(rows, table)[_BREAKS + 2 * at :][:2]
        with np.errstate(all="ignore"):
            return 1 / (real + 1j * imaginary) - 1

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self._found(rows, self._table[:1])[_NOISE, ..., 0]

    def steady_gain(self, rows: np.ndarray) -> np.ndarray:
        """In proportion to how firmly the slowest loads are removed."""
        return 1 / np.sqrt(self._found(rows, self._table[:1])[_LOAD, ..., 0])

    def ms(self, rows: np.ndarray, max_noise_gain: float = math.inf) -> np.ndarray:
        every = rows.reshape(-1, rows.shape[-1])
        parts = np.split(every, range(_CHUNK, len(every), _CHUNK))
        with np.errstate(all="ignore"):
            peaks = [_peaks(self._found(part, self._table), max_noise_gain) for part in parts]
        return np.concatenate(peaks).reshape(rows.shape[:-1])

    def _found(self, rows: np.ndarray, table: np.ndarray) -> np.ndarray:
        """By figure, by candidate and by frequency."""
        found = self._tabulation(self._settings, rows.reshape(-1, rows.shape[-1]), table).T
        return found.reshape(len(found), *rows.shape[:-1], len(table))

    def _table_at(self, frequencies: np.ndarray) -> np.ndarray:
        period, lines = self._law.period, self._law.recording.delay_lines
        changes = [
            -np.expm1(-1j * frequencies * period * n) for n in (1, *(1 + n for _, n in lines))
        ]
        turn = changes[0] / np.abs(changes[0])
        poles, responses = turn ** _integrators(self._links), []
        for link in (link for row in self._links for link in row):
            top, bottom = sample(link, period).fraction(frequencies) if link else (0 * turn, 1.0)
            poles = poles * bottom / np.abs(bottom) / turn ** (link.integrators if link else 0)
            responses.append(top / bottom)
        return np.column_stack([poles, *changes, *responses]).view(float)[:, None]


def _integrators(links: Links) -> int:
    """Of the whole plant. Links may share theirs, as a motor's speed and angle do."""

    def residue(link: LinearPlant | None, count: int) -> float:
        return link.gain if link and link.integrators >= count else 0.0

    most = max(link.integrators for row in links for link in row if link)
    return sum(
        int(np.linalg.matrix_rank([[residue(link, count) for link in row] for row in links]))
        for count in range(1, most + 1)
    )


def _peaks(found: np.ndarray, max_noise_gain: float) -> np.ndarray:
    real, imaginary, distance = found[_REAL], found[_IMAGINARY], 1 / found[_PEAK]
    above, turn = imaginary > 0, real[:, :-1] * imaginary[:, 1:] - imaginary[:, :-1] * real[:, 1:]
    crosses = (above[:, :-1] != above[:, 1:]) & ((turn > 0) == above[:, :-1])
    winding = (np.sign(turn) * crosses).sum(axis=1)
    # A parabola through each dip and its neighbours locates it between the frequencies.
    before, at, after = distance[:, :-2], distance[:, 1:-1], distance[:, 2:]
    vertex = at - (after - before) ** 2 / (8 * (before - 2 * at + after))
    least = np.where((at < before) & (at < after), vertex, np.minimum(at, after)).min(axis=1)
    stable = (real[:, 0] > 0) & (real[:, -1] > 0) & (winding == 0) & (least > 0)
    return np.where(stable & (found[_NOISE, :, 0] <= max_noise_gain), least**-0.5, np.inf)


@functools.cache
def _tabulation(law: Recording, sensors: int) -> Tabulation:
    width = 2 * (2 + len(law.delay_lines) + sensors * law.outputs)
    figures = functools.partial(_figures, law, sensors)
    return Tabulation(figures, law.settings + sensors, len(law.parameters), width)


def _figures(law: Recording, sensors: int, settings: Floats, row: Floats, entry: Floats) -> Floats:
    """At one frequency."""
    poles, *rest = map(Complex, entry[::2], entry[1::2])
    changes, flat = rest[: 1 + len(law.delay_lines)], rest[1 + len(law.delay_lines) :]
    plant = [flat[at : at + law.outputs] for at in range(0, len(flat), law.outputs)]
    own, control, jumps = _response(law, (settings[:-sensors], row), sensors, changes)

    unit = identity(law.outputs)
    difference = [[a - b for a, b in zip(*pair)] for pair in zip(unit, product(control, plant))]  # noqa: B905
    bordered = [[*a, *b] for a, b in zip(difference, unit, strict=True)]
    bordered += [[*(-x for x in each), *[Complex()] * law.outputs] for each in unit]
    closed, at_actuators = eliminated(bordered, law.outputs)
    loads = product(plant, at_actuators)
    pairs = zip(identity(sensors), product(loads, control), strict=True)
    at_sensors = [[a + b for a, b in zip(*pair, strict=True)] for pair in pairs]

    peaks = [largest_gain(at_actuators)]
    if sensors > law.outputs:
        peaks += [at_sensors[at][at].power for at in range(sensors)]
    elif sensors > 1:
        peaks.append(largest_gain(at_sensors))
    noises = [sum(abs(d) * n for d, n in zip(r, settings[-sensors:], strict=True)) for r in jumps]
    return (
        *(poles * own * closed).parts,
        functools.reduce(np.maximum, peaks),
        sum(each.power for loaded in loads[: law.outputs] for each in loaded),
        functools.reduce(np.maximum, noises),
        *(at_actuators[at][at].parts for at in range(law.outputs)),
    )


def _response(law: Recording, fixed: Floats, sensors: int, changes: list[Complex]) -> Any:
    """The law's own characteristic, its answer to each sensor, and how much of that is at once.

    `changes` are 1 − 1/z, and the same for each delay line.
    """
    columns = linearised(law).slopes(fixed, [0.0] * (law.states + law.setpoints + law.measurements))
    by_state, by_sensor = columns[: law.states], columns[law.states + law.setpoints :][:sensors]
    kept = linked(by_state, by_sensor, law.outputs)
    used, late = [*(by_state[at] for at in kept), *by_sensor], dict(law.delay_lines)
    rows = []
    for place, state in enumerate(kept):
        change = changes[1 + list(late).index(state) if state in late else 0]
        slopes = [column[law.outputs + state] for column in used]
        rows.append(
            [Complex(float(at == place) - a) + change * Complex(a) for at, a in enumerate(slopes)]
        )
    rows += [[Complex(column[at]) for column in used] for at in range(law.outputs)]
    jumps = [[column[at] for column in by_sensor] for at in range(law.outputs)]
    return *eliminated(rows, len(kept)), jumps
