"""Stability, Ms and noise gain where one drive has several sensors, from polynomials.

A row holds the controller's denominator, and then its numerator from each negated reading, in
rising powers of z − 1. The plant's links are put over one denominator too, so that a pole which
they share is counted once. Ms is the worst at the drive and at each sensor, with the others closed.
"""

import functools
from collections.abc import Sequence

import numpy as np

from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.state_feedback import Matrices, StateFeedback
from plants.linear import LinearPlant
from plants.realisation import on_one_state
from plants.sampling import sample
from tuner.controllers.state_feedback.kernels import characteristic
from tuner.loop.coupling import CoupledRobustness, Kernels, kernels_of
from tuner.loop.matrices import Complex
from tuner.loop.tabulation import Tabulation

_COARSE_NOISE = 1.01
"""The factor by which the coarse grid may miss the peak of the noise gain."""


def polynomials(law: StateFeedback, values: np.ndarray) -> np.ndarray:
    """Return each candidate's row. A numerator is det(xI − F + gh) + (d − 1)·det(xI − F)."""
    order, sensors, count = law.order, law.measurements, len(values)
    own = Matrices.of(values.T, order, sensors)
    k, b = own.k.T, own.b.T
    correction, a = own.correction.transpose(2, 0, 1), own.a.transpose(2, 0, 1)
    # The columns are the predicted state and the integral. Each change is the next less the last.
    corrected = np.zeros((count, order + 1, order + 1))
    corrected[:, :order, :sensors] = -correction
    drive = np.column_stack([-k, np.ones(count)])[:, None]
    closed = np.zeros_like(corrected)
    closed[:, :order] = b[:, :, None] * drive
    closed[:, :order, :order] += a
    by_reading = corrected[:, :, :sensors] + closed @ corrected[:, :, :sensors]
    change = closed.copy()
    change[:, :, :sensors] += by_reading
    by_reading[:, order, 0] = law.period * own.ki
    jumps = drive @ corrected
    fed_back = by_reading.transpose(0, 2, 1)[..., None] * (drive + jumps)[:, None]
    stack = np.concatenate([change[:, None], change[:, None] - fed_back], axis=1)
    found = characteristic(stack.reshape(-1, order + 1, order + 1)).reshape(count, -1, order + 2)
    found[:, 1:] += (jumps[:, 0, :sensors, None] - 1) * found[:, :1]
    return found.reshape(count, -1)


class OneDriveRobustness(CoupledRobustness):
    """Stability, Ms and noise gain of many rows of `polynomials`.

    The noise gain is the closed loop's peak gain from the readings to the drive, each in proportion
    to its noise. An observer may answer a reading's jump only by degrees, so the first step of that
    answer, which is a PID's peak, would say too little.
    """

    def __init__(
        self,
        law: StateFeedback,
        links: Sequence[LinearPlant],
        noises: Floats,
        fine: bool,
        ms_limit: float,
    ) -> None:
        self._order, self._ms_limit = law.order + 1, ms_limit
        self._alike = [sample(link, law.period) for link in on_one_state(list(links))]
        super().__init__(law, tuple((link,) for link in links), noises, fine)
        self._settings = tuple(each * (1 if fine else _COARSE_NOISE) for each in noises)

    def _kernels(self) -> Kernels:
        return _kernels(self._order, len(self._alike))

    def _when_loud(self, peaks: np.ndarray, excess: np.ndarray) -> np.ndarray:
        """Count too much noise as too high an Ms, which leads a search back."""
        return np.maximum(peaks, self._ms_limit * np.sqrt(excess))

    def noise_gain(self, rows: np.ndarray) -> np.ndarray:
        return self._scanned(rows)[-1].reshape(rows.shape[:-1])

    def upset_ise(self, rows: np.ndarray, offsets: Floats) -> np.ndarray:
        """Add up the first output's ISE, in seconds, after each of several upsets.

        It is knocked aside by 1, and each further sensor takes on one of the `offsets`. The
        integrals are over frequency, by Parseval's theorem.
        """
        kernel = _upset_kernel(self._order, len(self._alike))
        return kernel((1.0, *offsets), rows, self._weighted_table)[0, :, 0]

    @functools.cached_property
    def _weighted_table(self) -> np.ndarray:
        period = self._law.period
        widths = np.gradient(angles := period * self.frequencies)
        weights = period / np.pi * widths / np.abs(np.expm1(1j * angles)) ** 2
        return np.column_stack([weights, self._table[:, 0]])[None]

    def _table_at(self, frequencies: np.ndarray) -> np.ndarray:
        angles = frequencies * self._law.period
        tops, (bottom, *_) = zip(*(link.fraction(frequencies) for link in self._alike), strict=True)
        scale = np.exp(-1j * self._order * angles) / np.abs(bottom)
        columns = [np.expm1(1j * angles), *(scale * each for each in (bottom, *tops))]
        return np.column_stack(columns).view(float)[:, None]


@functools.cache
def _kernels(order: int, sensors: int) -> Kernels:
    sizes = sensors, (order + 1) * (sensors + 1), 2 * (sensors + 2)
    return kernels_of(_figures, sizes, np.maximum)


@functools.cache
def _upset_kernel(order: int, sensors: int) -> Tabulation:
    def share(sizes: Floats, row: Floats, entry: Floats) -> Floats:
        closed, terms, controller = _closed_loop(row, entry[1:])
        effects = closed - terms[1], *(each * Complex(*entry[5:7]) for each in controller[2:])
        squares = sum(each.power * size**2 for each, size in zip(effects, sizes, strict=True))
        return (entry[0] * squares / closed.power,)

    return Tabulation(share, sensors, (order + 1) * (sensors + 1), 1 + 2 * (sensors + 2))


def _closed_loop(row: Floats, entry: Floats) -> tuple[Complex, list[Complex], list[Complex]]:
    """The characteristic function at one frequency, its terms, and the controller's polynomials."""
    change, *plant = map(Complex, entry[::2], entry[1::2])
    size = len(row) // len(plant)
    controller = [_at(change, row[at : at + size]) for at in range(0, len(row), size)]
    terms = [a * b for a, b in zip(controller, plant, strict=True)]
    return sum(terms, Complex()), terms, controller


def _figures(noises: Floats, row: Floats, entry: Floats) -> Floats:
    """Evaluate the closed loop at one frequency."""
    closed, (opened, *loops), controller = _closed_loop(row, entry)
    inverse = 1 / closed.power
    peaks = [opened.power, *((closed - loop).power for loop in loops)]
    noise = sum(n * np.sqrt(c.power * inverse) for c, n in zip(controller[1:], noises, strict=True))
    return (
        *closed.parts,
        functools.reduce(np.maximum, peaks) * inverse,
        (controller[0] * Complex(*entry[4:6])).power * inverse,
        noise,
        *(opened * closed.conjugate * Complex(inverse)).parts,
    )


def _at(point: Complex, rising: Floats) -> Complex:
    """Evaluate a polynomial with real coefficients, by Goertzel's recurrence."""
    twice, power, last, before = 2 * point.real, point.power, 0.0, 0.0
    for coefficient in rising[:0:-1]:
        last, before = coefficient + twice * last - power * before, last
    return Complex(rising[0] + point.real * last - power * before, point.imag * last)
