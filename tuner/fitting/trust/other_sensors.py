"""Whether another logged signal shows that one loop on the output cannot hold the machine."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from plants.linear import LinearPlant
from plants.logs.record import Record
from tuner.fitting.bad_samples import suspects
from tuner.fitting.feedback import steering
from tuner.fitting.quick import FALLING, STABLE, quick_fit, shortened
from tuner.fitting.selection import improves, input_matters

_MOST_SENSORS, _MOST_FITTED = 32, 4
"""So many columns are screened, and so many of them fitted, which bounds the time taken."""

_SCREENED_ROWS = 10_000

_ANY_FEEDBACK = 2.5
"""The F statistic below which a signal does not steer the drive, and so cannot need holding."""

_LEAST_GROWTH = 10.0
"""In growth times per log. A log cannot tell any slower growth from an integrator."""

_MOSTLY_EXPLAINED = 0.5
"""The most that a relation between two signals may leave of one, as a share of its RMS."""


def why_one_loop_fails(
    record: Record, plant: LinearPlant, sensors: dict[str, np.ndarray]
) -> str | None:
    """`plant` is the output's model, and `sensors` hold other readings at the record's rows."""
    drive, output = record.labels
    sensors = dict(list(sensors.items())[:_MOST_SENSORS])
    if plant.growth:
        for name, values in sensors.items():
            if _accumulates(record, values, plant.growth):
                return (
                    f"The machine is unstable, and one loop on {output} cannot hold it: while "
                    f"{output} is held a little off its balance, {name} runs away until {drive} "
                    f"saturates. Keep the present controller running. A loop on {output} is safe "
                    f"only inside another, on {name}, that sets its setpoint."
                )
        return None
    for name in _steering_most(record, sensors):
        if growth := _growth_of(record, sensors[name]):
            return (
                f"{name} is unstable: left alone, it doubles every {np.log(2) / growth:.2g} s. The "
                f"model of {output} does not show that, so a loop on {output} would let the "
                f"machine fall. Keep the controller that holds {name} running. To tune a loop "
                f"around that one, log the setpoint of {name} too, and give it as the --input."
            )
    return None


def _filled(record: Record) -> np.ndarray:
    """The output at every row."""
    return np.interp(record.time, record.time[record.kept], record.output[record.kept])


def _steering_most(record: Record, sensors: dict[str, np.ndarray]) -> list[str]:
    """An unstable mode stays in bounds only if the drive answers it."""
    first = max(int(record.moves[0]) - 1, 0)
    rows = slice(first, first + _SCREENED_ROWS)
    drive, output = record.input[rows], _filled(record)[rows]
    evidence = {name: steering(drive, values[rows], output) for name, values in sensors.items()}
    ranked = sorted(evidence, key=lambda name: -evidence[name])
    return [name for name in ranked[:_MOST_FITTED] if evidence[name] > _ANY_FEEDBACK]


def _growth_of(record: Record, readings: np.ndarray) -> float:
    """In 1/s. 0 unless an unstable plant clearly predicts these readings best."""
    if not np.ptp(readings):
        return 0.0
    own = replace(record, output=readings, setpoint=None, others=())
    own = shortened(own.without(np.logical_or(*suspects(own))), predicts=True)
    falling = quick_fit([own], True, [FALLING])
    if falling.plant.growth * own.duration < _LEAST_GROWTH or not input_matters(falling):
        return 0.0
    return falling.plant.growth if improves(falling, quick_fit([own], True, STABLE)) else 0.0


def _accumulates(record: Record, readings: np.ndarray, growth: float) -> bool:
    """Whether, well below the growth rate, the output is the readings' speed or acceleration.

    A balancer's tilt is its wheels' acceleration. A levitator's current merely follows its height.
    """
    pole = np.exp(-record.step * growth / 3)

    def smoothed(series: np.ndarray) -> list[np.ndarray]:
        """After each of four equal lags. Differences between them are smoothed derivatives."""
        stages = [series - series[0]]
        for _ in range(4):
            stages.append(lfilter([1 - pole], [1, -pole], stages[-1]))
        return stages[1:]

    target, (once, twice, thrice, later) = smoothed(_filled(record))[2], smoothed(readings)
    start = [np.ones(len(target)), *smoothed(np.sign(np.arange(len(target), dtype=float)))]

    def unexplained(*columns: np.ndarray) -> float:
        basis = np.transpose([*start, *columns])
        return float(np.std(target - basis @ np.linalg.lstsq(basis, target, rcond=None)[0]))

    by_motion, by_level = unexplained(once - twice, twice - thrice), unexplained(thrice, later)
    return by_motion < _MOSTLY_EXPLAINED * min(by_level, unexplained())
