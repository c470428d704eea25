"""The controller that ran during a log, as far as the log shows it."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import lstsq

from firmware_bridge import targets
from plants.linear import LinearPlant
from plants.memo import remembered
from plants.record import Record
from tuner.measuring.noise import roughness
from tuner.models.bad_samples import suspects
from tuner.models.regressors import Past, lagged
from tuner.models.starts import is_switched_on, swings_often

_FILTER_POLES = np.array([0.0, 0.4, 0.7, 0.88, 0.96, 0.99])
"""The poles of the derivative filters in the controller's regression.

A weighted sum of derivatives through these stands for one through any filter.
"""

_MOST_ROWS = 30_000
"""The most rows from which a controller is identified. More would show it no better."""

_LEAST_READINGS, _LEAST_CHANGES = 40, 30
"""The fewest readings, and usable changes from row to row, from which to identify a controller.

That is a few for each of the regression's nine gains.
"""

_LEAST_MOVING, _LEAST_LEVELS = 0.1, 4
"""A controller's drive moves in at least this share of the rows, among at least so many levels."""

_GAP = 1.7
"""The interval, in rows, from which a wait is a lost row and not the clock's jitter."""

_STRAIGHT = 0.999
"""The correlation with time from which a drive counts as a ramp."""

_LEFT_WITH_SETPOINT, _LEFT_WITHOUT = 0.8, 0.5
"""A law shows feedback if it leaves less than this share of the drive's noise unexplained. With no
setpoint logged, there is no other sign of a controller, so it must explain more."""

_LEFT_BY_THE_LAW = 0.1
"""The most of the drive's noise, as a share, that the true controller's gains leave unexplained."""

_EXACT = 0.03
"""With no setpoint, gains count only if they miss the drive's changes by less than this share."""

_OUTSIDE_DRIVE = 0.05
"""What the law misses excites the plant, if it makes up this share of the drive's spread."""

_ROUNDING = 0.7
"""The power that rounding adds to a drive's second differences, in steps squared.

It is 6/12 in theory, and this has a margin.
"""

_CALM_AT_LIMITS, _EXCITED_AT_LIMITS = 0.05, 0.1
"""Shares of the rows with the drive at its limits.

A calm loop has under the first in its later half. Over the second, the limits open the loop for
long enough to show the plant.
"""

_UNSEEN_GROWTH = 3.0
"""A mode that grows by fewer e-folds than this over the whole log may not show in it."""

_GAIN_ERRORS = 0.8, 1.0, 1.25
"""Factors on the loop gain. A plant is ruled out only if its loop is unstable under each."""

_TRIMS, _OUTLYING = 3, 4.0
"""A trimmed regression's passes, and the multiple of the 90th percentile that is an outlier."""

HAND_MADE_MOVES = 20
"""A person who steps a drive by hand makes no more moves than this."""

_DITHER = 0.15
"""A drive with less noise than this share of its spread is merely measured, and not dithered."""

_CLEAR_FEEDBACK = 10.0
"""The F statistic that shows a signal to steer the drive. Chance gives about 1."""


class NearestPid(NamedTuple):
    """The PID nearest to a logged controller: kp, ki and kd, then `tf` and `b`.

    Those are the derivative's filter in seconds, and the setpoint's weight.
    """

    gains: tuple[float, float, float]
    tf: float
    b: float


@dataclass(frozen=True)
class Feedback:
    """The controller of a closed-loop log, as a regression of the drive on the error finds it.

    `gains` weigh the error's sum, the error, and its filtered changes. They are None where no
    linear law explains the drive. A share of the drive's noise is `unexplained` if the controller
    ran between the rows too. A `calm` loop keeps off its limits. It is `excited` if anything but
    its own output moved the drive, as a setpoint does.
    """

    gains: np.ndarray | None
    period: float
    duration: float
    unexplained: float
    calm: bool
    excited: bool
    pid: NearestPid | None = None
    """The nearest PID, however poorly it explains the drive. It needs a logged setpoint."""

    def response(self, s: np.ndarray) -> np.ndarray:
        """Return the controller's frequency response at these values of s. It needs the `gains`."""
        assert self.gains is not None
        back = np.exp(-s * self.period)
        filters = (1 - back) / (1 - _FILTER_POLES[:, None] * back)
        return self.gains @ np.vstack([1 / (1 - back), np.ones(len(s)), filters])

    def rules_out(self, plant: LinearPlant) -> bool:
        """Whether this loop would have run away on that plant, so that the plant is wrong."""
        if self.gains is None or not self.calm:
            return False
        if plant.direction * self.gains[1] < 0:
            return True
        # Nyquist's criterion, along a line to the right of growth too slow to show in the log.
        rate = _UNSEEN_GROWTH / self.duration
        s = rate + 1j * np.append(0, np.geomspace(rate / 10, np.pi / self.period, 3000))
        num, den = (np.polyval(part, s) for part in plant.polynomials)
        loop = self.response(s) * num / den * np.exp(-s * plant.delay)
        # A controller may run faster than its log, and so lose less to its hold.
        holds = np.exp(-np.outer([0.5, -0.5], s) * self.period)
        phases = np.unwrap(np.angle(1 + np.vstack([k * holds * loop for k in _GAIN_ERRORS])))
        half_turns = np.round((phases[:, -1] - phases[:, 0]) / np.pi)
        return not (half_turns == np.count_nonzero(plant.poles.real > rate)).any()


def may_be_closed_loop(record: Record) -> bool:
    """Return whether a controller may have made the drive.

    It is False only where the drive is plainly a person's doing: a few steps, or one ramp.
    """
    if record.setpoint is not None or swings_often(record):
        return True
    moves = record.moves
    if len(moves) <= HAND_MADE_MOVES:
        return False
    return bool(abs(np.corrcoef(record.time[moves], record.input[moves])[0, 1]) < _STRAIGHT)


def _steers(output: np.ndarray, drive: np.ndarray) -> bool:
    """Whether the output's past predicts the drive, beyond the drive's own past.

    This is Granger's test for feedback (Granger 1969, Econometrica 37).
    """
    past = Past(len(drive))
    if past.is_too_short(signals=2):
        return False
    target, own, added = (
        past.present(drive),
        np.hstack([past.start, past.of(drive)]),
        past.of(output),
    )
    without, left = (
        np.sum((target - basis @ lstsq(basis, target, cond=1e-9)[0]) ** 2)
        for basis in (own, np.hstack([own, added]))
    )
    return bool((without - left) / added.shape[1] > _CLEAR_FEEDBACK * left / len(target))


def feedback_of(records: list[Record], is_unstable: bool) -> Feedback | None:
    """Return the feedback of the best excited of these logs, or None if all are open loop.

    An open loop among closed ones excites the plant too.
    """
    loops = [loop for loop in map(feedback_in, records) if loop]
    if not loops:  # Only feedback can have held an unstable plant.
        return _unknown_feedback(records[0]) if is_unstable else None
    best = max(loops, key=lambda loop: loop.excited)
    return best if len(loops) == len(records) else replace(best, excited=True)


def _unknown_feedback(record: Record) -> Feedback:
    """A loop whose drive holds more than its controller's answer, so that no law can be found."""
    return Feedback(None, record.step, record.duration, 0.0, calm=False, excited=True)


@remembered
def feedback_in(record: Record) -> Feedback | None:
    """Detect feedback in a record, and identify its controller by regression.

    Return None for an open loop, and for a plain on/off switch, which biases a fit little.
    """
    whole, record = record, record.rows(slice(_MOST_ROWS))
    levels = np.unique(record.input)
    if len(record.moves) < _LEAST_MOVING * len(record.time) or len(levels) < _LEAST_LEVELS:
        return None
    if record.kept.sum() > _LEAST_READINGS:
        record = record.without(np.logical_or(*suspects(record)))
    drive, setpoint, known = record.input, record.setpoint, np.flatnonzero(record.kept)
    if len(known) < _LEAST_READINGS:
        return None
    output = np.interp(np.arange(len(drive)), known, record.output[known])
    free = (drive > drive.min()) & (drive < drive.max())
    usable = free & record.kept & (np.diff(record.time, prepend=-np.inf) < _GAP * record.step)
    usable = usable[1:] & usable[:-1]
    if usable.sum() < _LEAST_CHANGES:
        return None
    error = (output[0] if setpoint is None else setpoint) - output
    changes = np.diff(output, prepend=output[0])
    filtered = [-lagged(changes, pole) for pole in _FILTER_POLES]
    # The setpoint has paths of its own, and with none logged the sum's level is unknown.
    own = np.arange(len(drive)) if setpoint is None else setpoint
    columns = np.diff([np.cumsum(error), -output, *filtered, own]).T
    moves = np.diff(drive)
    gains, typical = _trimmed_fit(columns[usable], moves[usable])
    missed = np.where(usable, moves - columns @ gains, 0.0)
    # Feedback alone passes the sensor's noise on to the drive, and noise shows most in bends.
    rows = np.flatnonzero(usable)[typical]
    pairs = rows[1:][np.diff(rows) == 1]
    left, bends = (np.sum((x[pairs] - x[pairs - 1]) ** 2) for x in (missed, moves))
    second = np.diff(moves)
    noisy = bends > 0 and np.median(np.sign(second[1:] * second[:-1])[usable[2:]]) < 1
    steered = whole.setpoint is not None and np.ptp(whole.setpoint) > 0
    most_left = _LEFT_WITHOUT if setpoint is None else _LEFT_WITH_SETPOINT
    if not (steered or (noisy and left < most_left * bends)):
        # Noise that is added to the drive, to excite the plant, drowns the sensor's.
        is_rough = noisy and roughness(drive) > _DITHER * drive.std()
        return _unknown_feedback(record) if is_rough and _steers(output, drive) else None
    if setpoint is None or gains[0] * gains[1] < 0:
        gains[0] = 0.0
    if setpoint is None:
        excited = np.cumsum(missed).std() > _OUTSIDE_DRIVE * drive.std()
    else:
        excited = steered or is_switched_on(record)
    rounding = _ROUNDING * len(pairs) * np.diff(levels).min() ** 2
    unexplained = float(max(left - rounding, 0) / bends) if noisy else 1.0
    exact = missed[rows].std() < _EXACT * moves[rows].std()
    steps = columns[:, -1] * usable
    held_back = ~free[len(free) // 2 :]
    # A PID can mimic the rows of a firmware's MPC, and yet be unstable where that is not.
    is_mpc = bool(record.machine and record.machine.target in targets.MPC_NAMES)
    is_explained = unexplained < _LEFT_BY_THE_LAW and (exact or setpoint is not None)
    # A printer's rows skip most of its steps, so a quick derivative looks like a far higher kp.
    is_printer = bool(record.machine and record.machine.is_heater)
    return Feedback(
        gains[:-1] if is_explained and not is_printer else None,
        record.step,
        record.duration,
        unexplained,
        calm=bool(held_back.mean() < _CALM_AT_LIMITS),
        excited=bool(excited or record.moves[0] == 0 or free.mean() < 1 - _EXCITED_AT_LIMITS),
        pid=None if setpoint is None or is_mpc else _nearest_pid(gains, steps, missed, record.step),
    )


def _nearest_pid(
    gains: np.ndarray, steps: np.ndarray, missed: np.ndarray, period: float
) -> NearestPid | None:
    """Reduce the regression's `gains` to a PID with one derivative filter; None if kp is 0.

    That filter has the same gain as the regression's several, at low and high frequencies. The
    setpoint's `steps` are trimmed from the regression, so their weight is in what it `missed`.
    """
    summed, changes = gains[0], gains[2:-1]
    kp, weight = gains[[1, -1]] + summed  # The regression's sum includes the present error.
    if kp == 0:
        return None
    weight = weight + missed @ steps / (steps @ steps) if steps.any() else kp
    ki, kd, kick = summed / period, period * changes @ (1 / (1 - _FILTER_POLES)), changes.sum()
    ki, kd = (gain if gain * kp > 0 else 0.0 for gain in (ki, kd))
    return NearestPid((kp, ki, kd), max(kd / kick - period, 0.0) if kick else 0.0, weight / kp)


def _trimmed_fit(columns: np.ndarray, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit by least squares with outliers trimmed; return the gains and a mask of the rows used.

    A step of the setpoint or a spike is such an outlier.
    """
    sizes = np.linalg.norm(columns, axis=0) + np.finfo(float).tiny
    misses = np.abs(target)
    for _ in range(_TRIMS):
        typical = misses <= _OUTLYING * np.quantile(misses, 0.9)
        gains = lstsq(columns[typical] / sizes, target[typical], cond=1e-6)[0] / sizes
        misses = np.abs(target - columns @ gains)
    return gains, typical
