"""Stability and Ms where a loop has several signals, or its law has a dead time of its own.

As for a single loop, stability comes from the winding of the characteristic function. Ms is the
largest singular value of the sensitivity, at the actuators and at the sensors. A cascade's sensors
have no common unit, so there each is broken alone.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from firmware_bridge.graph.graph import Floats, record
from firmware_bridge.laws.law import ControlLaw, Recording
from firmware_bridge.laws.linear import linearised, linked
from plants.linear import LinearPlant
from plants.network import Links
from plants.sampling import sample
from tuner.loop.frequencies import frequency_grid
from tuner.loop.matrices import Complex, eliminated, identity, largest_gain, product
from tuner.loop.tabulation import Tabulation

_UNBOUNDED = 2.0**40

Kernels = tuple[Tabulation, Tabulation]
"""The figures at each frequency, and a scan of them all for the winding number and the peak."""


class CoupledRobustness:
    """Stability and Ms of many candidates in a loop with several signals or a law with dead time.

    It is like `Robustness`, but a row holds a candidate's parameter values. `links` holds the
    transfer function from each actuator to each sensor.
    """

    def __init__(self, law: ControlLaw, links: Links, noises: Floats, fine: bool) -> None:
        self._law, self._links, self._settings = law, links, (*law.settings, *noises)
        self._tabulation, self._scan = self._kernels()
        first, *others = (link for row in links for link in row if link)
        self.sampled, self.breaks = sample(first, law.period), len(links[0])
        own = [law.period * periods for _, periods in law.recording.delay_lines]
        self.frequencies, _ = frequency_grid(
            first, law.period, *((6, 50) if fine else (1, 5)), (), others, own, law.outputs
        )
        self._table, self.followed = self._table_at(self.frequencies), len(self.frequencies)

    def open_loops(
        self, rows: np.ndarray, frequencies: np.ndarray | None = None, at: int = 0
    ) -> np.ndarray:
        """Each candidate's open-loop response, broken at actuator `at` with the others closed."""
        table = self._table if frequencies is None else self._table_at(frequencies)
        real, imaginary = self._found(rows, table)[2 + 2 * at :][:2]
        with np.errstate(all="ignore"):
            return 1 / (real + 1j * imaginary) - 1

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self._found(rows, self._table[:1])[1, ..., 0]

    def steady_gain(self, rows: np.ndarray) -> np.ndarray:
        """How firmly slow loads are removed: 1 over a load's effect at the lowest frequency."""
        return 1 / np.sqrt(self._found(rows, self._table[:1])[0, ..., 0])

    def ms(self, rows: np.ndarray, max_noise_gain: float = math.inf) -> np.ndarray:
        real, _, winding, _, _, peak, noise = self._scanned(rows)
        is_stable = (real > 0) & (winding == 0) & (peak < _UNBOUNDED)
        peaks = np.where(is_stable, np.sqrt(peak), np.inf)
        if (is_loud := is_stable & (noise > max_noise_gain)).any():
            peaks[is_loud] = self._when_loud(peaks[is_loud], noise[is_loud] / max_noise_gain)
        return peaks.reshape(rows.shape[:-1])

    def _when_loud(self, peaks: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Return the Ms that stands for candidates whose noise gain is `excess` times its limit."""
        return np.full_like(peaks, np.inf)

    def _kernels(self) -> Kernels:
        return _kernels(self._law.recording, len(self._links))

    def _scanned(self, rows: np.ndarray) -> np.ndarray:
        flat = rows.reshape(-1, rows.shape[-1])
        return self._scan(self._settings, flat, self._table[None, :, 0])[0].T

    def _found(self, rows: np.ndarray, table: np.ndarray) -> np.ndarray:
        """`_figures` from the load's effect on, indexed by figure, candidate and frequency."""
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
    """Count the whole plant's integrators. Links may share one, as a motor's speed and angle do."""

    def residue(link: LinearPlant | None, count: int) -> float:
        return link.gain if link and link.integrators >= count else 0.0

    most = max(link.integrators for row in links for link in row if link)
    return sum(
        int(np.linalg.matrix_rank([[residue(link, count) for link in row] for row in links]))
        for count in range(1, most + 1)
    )


@functools.cache
def _kernels(law: Recording, sensors: int) -> Kernels:
    entry = 2 * (2 + len(law.delay_lines) + sensors * law.outputs)
    sizes = law.settings + sensors, len(law.parameters), entry
    return kernels_of(functools.partial(_figures, law, sensors), sizes, lambda _, noise: noise)


def kernels_of(
    at_frequency: Callable[..., Floats], sizes: tuple[int, int, int], gather: Callable[..., Any]
) -> Kernels:
    """Build the kernels of a function like `_figures`, whose arguments have these sizes.

    `gather` makes the noise gain from that so far and from the next frequency's figure.
    """
    figures = record(at_frequency, *sizes)
    scan = Tabulation(lambda *each: _scanned(figures(each[:3]), each[3], gather), *sizes, carried=7)
    return Tabulation(lambda *given: figures(given)[3:], *sizes), scan


def _scanned(figures: Floats, so_far: Floats, gather: Callable[..., Any]) -> Floats:
    (real, imaginary, peak, _, noise, *_), distance = figures, 1 / figures[2]
    last_real, last_imaginary, winding, before, last, highest, loudness = so_far
    turn = last_real * imaginary - last_imaginary * real
    winding = winding + ((last_imaginary > 0) & (imaginary <= 0) & (turn > 0))
    winding = winding - ((last_imaginary <= 0) & (imaginary > 0) & (turn < 0))
    winding = winding + 0.5 * ((highest == 0) & (real <= 0))
    # A parabola through each dip and its neighbours locates it between the frequencies.
    vertex = last - (distance - before) ** 2 / (8 * (before - 2 * last + distance))
    peak = np.where(
        (last < before) & (last < distance), 1 / np.maximum(vertex, 1 / _UNBOUNDED), peak
    )
    highest = np.maximum(highest, peak)
    return real, imaginary, winding, last, distance, highest, gather(loudness, noise)


def _figures(law: Recording, sensors: int, settings: Floats, row: Floats, entry: Floats) -> Floats:
    """Evaluate the closed loop at one frequency.

    Returns the characteristic function's real and imaginary parts, Ms², the square of a load's
    effect, the noise gain, and both parts of the sensitivity at each actuator.
    """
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
    """The linearised law's characteristic function, frequency response and direct feedthrough.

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
