"""Search coordinates: the weights of an LQR and a Kalman filter, and last the gains themselves."""

import math

import numpy as np

from tuner.controllers.state_feedback.kernels import riccati
from tuner.controllers.state_feedback.observed import ObservedModel
from tuner.designs.base.coordinates import Coordinates

_MOST_DECADES = 5
"""How far a weight's root may stray from the size of its state, which keeps the solver's digits."""

_TRIM = 0.1
"""The share by which one unit of a late coordinate changes its gain."""

_PACES = 0.1, 3.0
"""The range of the regulators' speeds that the search starts from, over the plant's own pace."""

_OBSERVER_PACES = 0.1, 50.0
"""The same for the observer, whose speed is drawn for each sensor by itself."""

_TEXTBOOK = (2.0, 2.0, 20.0, -3.0), (1.0, 8.0, 8.0, -3.0), (2.0, 2.0, 8.0, 4.0)
"""Usual designs. Each has the regulator's speed, the observer's on the first sensor and on the
others, and the logarithm of a factor on the states' noise, which is low to trust the model."""

_USUAL_SHARE = 0.9
"""The setpoint's weight at the start, which offsets the overshoot of a slow integral."""

_MINOR = 3.0
"""At the start, all else counts less than the first output and the drive's noise, by this in the
logarithm. A tilt that is weighed like the position leads to an optimum that moves slowly."""


class LqgCoordinates(Coordinates):
    """A state feedback's gains as those of an LQR with integral action and a Kalman filter.

    A point holds, as logarithms: the LQR's weight on each state and on the integral; and, as shares
    of the drive's noise, that on each state and on each sensor. Every such point is stable on the
    observer's model. Then come the setpoint's weight, and the `late` trims of each gain, by which
    the search can leave the LQR's family.
    """

    is_costly = True

    def __init__(self, model: ObservedModel, setpoint_rate: float, for_steps: bool) -> None:
        self._model, self._rate, self._rest = model, setpoint_rate, model.rest
        named, sensors, order = len(model.states), model.sensors, model.order
        counts = named + 1, named, sensors, 1, order + 1, named * sensors
        self._edges, part = np.cumsum(counts)[:-1], np.repeat(range(len(counts)), counts)
        weighs = (part == 3) & for_steps
        self.free, self.late = (part < 3) | weighs, (part > 3) | weighs
        self.scaled, self.basins, self._part = part != 3, part == 0, part
        # Each state is divided by its size, and time counts in radians at the plant's pace.
        self._sizes, self._step = model.sizes(model.pace), model.pace * model.period
        self._a = np.eye(order) + model.a * self._sizes / self._sizes[:, None]
        self._b = model.b / self._sizes

    def values(self, points: np.ndarray) -> np.ndarray:
        model, sizes, count = self._model, self._sizes[:, None], len(points)
        parts = np.split(points.clip(*self._bounds()).T, self._edges)
        weights, noises, sensor_noises, (share,), trims, correction_trims = parts
        with np.errstate(all="ignore"):
            gains = self._regulator(np.exp(2 * weights)) * (1 + _TRIM * trims)
            correction = self._filter(np.exp(2 * noises), np.exp(2 * sensor_noises))
        correction *= sizes[..., None] / sizes[: model.sensors]
        correction = correction.reshape(-1, count)
        correction[: len(correction_trims)] *= 1 + _TRIM * correction_trims
        k, ki = gains[:-1] / sizes, gains[-1] * model.pace / sizes[0]
        kp = self._rest[:-1] @ k + self._rest[-1]
        fixed = np.append(model.a, model.b)[:, None].repeat(count, 1)
        return np.vstack(
            [k, ki, share * kp, np.full(count, self._rate), correction, fixed]
        ).T.copy()

    def _regulator(self, weights: np.ndarray) -> np.ndarray:
        """The LQR's gains on the state and on the first reading's integral."""
        order, named = self._model.order, np.arange(len(weights) - 1)
        a, b = np.eye(order + 1), np.append(self._b, 0.0)
        a[:order, :order], a[order, 0] = self._a, self._step
        q = np.zeros((order + 1, order + 1, weights.shape[1]))
        q[named, named], q[order, order] = weights[:-1], weights[-1]
        weighed = np.tensordot(b, riccati(_each(a, q), _each(np.outer(b, b), q), q), 1)
        return a.T @ weighed / (1 + b @ weighed)

    def _filter(self, noises: np.ndarray, sensor_noises: np.ndarray) -> np.ndarray:
        """The Kalman filter's gains, by state and by sensor."""
        named, sensors = np.arange(len(noises)), np.arange(self._model.sensors)
        drive = self._b * (np.arange(len(self._b)) < len(named))  # What is in transit is known.
        disturbances = _each(np.outer(drive, drive), noises)
        disturbances[named, named] += self._step**2 * noises
        trust = np.zeros_like(disturbances)
        trust[sensors, sensors] = 1 / sensor_noises
        spread = riccati(_each(self._a.T, trust), trust, disturbances)
        for at in sensors:  # One reading after another, which needs no inverse.
            column = spread[:, at]
            spread = spread - column[:, None] * column / (column[at] + 1 / trust[at, at])
        return spread[:, sensors] * trust[sensors, sensors]

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw weights around Bryson's rule, for loops and observers of many speeds."""
        paces = _spread_over(_PACES, rng.random(count))
        of_sensors = _spread_over(_OBSERVER_PACES, rng.random((count, self._model.sensors)))
        points = self._by_rule(paces, of_sensors)
        return (points + (self._part < 3) * rng.normal(0, 1, points.shape)).clip(*self._bounds())

    def islands(self, centre: np.ndarray) -> np.ndarray:
        """Return textbook designs, whose observers differ in what they trust.

        They seldom meet the limit on Ms as they are, but the best design often lies close to one.
        """
        paces, first, others, doubts = np.array(_TEXTBOOK).T
        points = self._by_rule(
            paces, np.column_stack([first, *[others] * (self._model.sensors - 1)])
        )
        points[:, self._part == 1] += doubts[:, None]
        return points.clip(*self._bounds())

    def _by_rule(self, paces: np.ndarray, of_sensors: np.ndarray) -> np.ndarray:
        """Weigh each state and each sensor by its size at a pace, which is Bryson's rule."""
        model, named = self._model, len(self._model.states)
        slow, quick = (
            np.log(model.sizes(model.pace * each) / self._sizes)[..., :named]
            for each in (paces, of_sensors)
        )
        points = np.zeros((len(paces), len(self.free)))
        weights, noises, sensor_noises, share, *_ = np.split(points, self._edges, axis=1)
        weights[:] = np.column_stack([-slow, np.log(paces) - slow[:, 0]]) - _MINOR
        weights[:, 0] += _MINOR
        noises[:] = (quick + np.log(of_sensors)[..., None]).min(axis=1) - _MINOR
        sensor_noises[:] = np.einsum("cii->ci", quick[..., : model.sensors])
        share[:] = _USUAL_SHARE
        return points

    def _ways(self) -> np.ndarray:
        return np.array([self._part == 0, self._part < 2], float)

    def _bounds(self) -> np.ndarray:
        most = np.where(self._part < 3, _MOST_DECADES * math.log(10), math.inf)
        return np.where(self.scaled, [-most, most], [[0.0], [1.0]])


def _spread_over(ends: tuple[float, float], shares: np.ndarray) -> np.ndarray:
    return ends[0] * (ends[1] / ends[0]) ** shares


def _each(matrix: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Repeat a matrix for each candidate."""
    return matrix[..., None].repeat(like.shape[-1], -1)
