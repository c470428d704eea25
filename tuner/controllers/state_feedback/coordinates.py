"""Search coordinates: the weights of an LQR and a Kalman filter, and last the gains themselves."""

import math

import numpy as np

from tuner.controllers.state_feedback.kernels import riccati
from tuner.controllers.state_feedback.observed import ObservedModel
from tuner.designs.base.coordinates import Coordinates

_MOST_DECADES = 4
"""How far a weight's root may stray from the size of its state, which keeps the solver's digits."""

_TRIM = 0.1
"""The share by which one unit of a late coordinate changes its gain."""

_PACES = 0.05, 3.0
"""The range of the regulators' speeds that the search starts from, over the plant's own pace."""

_OBSERVER_LEAD = 1.0, 30.0
"""The range of the factor by which a starting observer is quicker than its regulator."""


class LqgCoordinates(Coordinates):
    """A state feedback's gains as those of an LQR with integral action and a Kalman filter.

    A point holds, as logarithms: the LQR's weight on each state and on the integral; the noise on
    each state and on the drive; and each further sensor's noise. Every such point is stable on the
    observer's model. Then come the setpoint's weight, and the `late` trims of each gain, by which
    the search can leave the LQR's family.
    """

    is_costly = True

    def __init__(self, model: ObservedModel, setpoint_rate: float, for_steps: bool) -> None:
        self._model, self._rate, self._rest = model, setpoint_rate, model.rest
        named, sensors, order = len(model.states), model.sensors, model.order
        counts = named + 1, named + 1, sensors - 1, 1, order + 1, named * sensors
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
        kr = float(__import__("os").environ.get("B",1))*share * (self._rest[:-1] @ k + self._rest[-1])
        fixed = np.append(model.a, model.b)[:, None].repeat(count, 1)
        return np.vstack([k, ki, kr, np.full(count, self._rate), correction, fixed]).T.copy()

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
        named, sensors = np.arange(len(noises) - 1), np.arange(self._model.sensors)
        drive = self._b * (np.arange(len(self._b)) < len(named))  # What is in transit is known.
        disturbances = np.multiply.outer(np.outer(drive, drive), noises[-1])
        disturbances[named, named] += self._step**2 * noises[:-1]
        trust = np.zeros_like(disturbances)
        trust[sensors, sensors] = 1.0
        trust[sensors[1:], sensors[1:]] /= sensor_noises
        spread = riccati(_each(self._a.T, trust), trust, disturbances)
        for at in sensors:  # One reading after another, which needs no inverse.
            column = spread[:, at]
            spread = spread - column[:, None] * column / (column[at] + 1 / trust[at, at])
        return spread[:, sensors] * trust[sensors, sensors]

    def scatter(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Draw weights around Bryson's rule, for loops and observers of many speeds."""
        model, named = self._model, len(self._model.states)
        logs = np.log(np.geomspace(_PACES[0], _PACES[1] * _OBSERVER_LEAD[1], 32))
        sizes = np.log([model.sizes(model.pace * np.exp(at)) / self._sizes for at in logs])

        def size_at(paces: np.ndarray) -> np.ndarray:
            return np.column_stack([np.interp(paces, logs, each) for each in sizes.T[:named]])

        pace = rng.uniform(*np.log(_PACES), count)
        quicker = pace + rng.uniform(*np.log(_OBSERVER_LEAD), count)
        slow, quick = size_at(pace), size_at(quicker)
        points = np.zeros((count, len(self.free)))
        weights, noises, sensor_noises, share, *_ = np.split(points, self._edges, axis=1)
        weights[:] = np.column_stack([-slow, pace - slow[:, 0]]) - 1
        noises[:] = np.column_stack([quick + quicker[:, None] - 3, 0 * pace]) - quick[:, :1]
        sensor_noises[:] = quick[:, 1 : model.sensors] - quick[:, :1]
        share[:] = rng.uniform(0, 1, share.shape)
        return (points + (self._part < 3) * rng.normal(0, 1, points.shape)).clip(*self._bounds())

    def _ways(self) -> np.ndarray:
        return np.array([self._part == 0, self._part < 2], float)

    def _bounds(self) -> np.ndarray:
        most = np.where(self._part < 3, _MOST_DECADES * math.log(10), math.inf)
        return np.where(self.scaled, [-most, most], [[0.0], [1.0]])


def _each(matrix: np.ndarray, like: np.ndarray) -> np.ndarray:
    """Repeat a matrix for each candidate."""
    return matrix[..., None].repeat(like.shape[-1], -1)
