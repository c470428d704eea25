"""A motor under SimpleFOC's own loop, from its target and its reading alone.

The law and its gains are known, so the closed loop is what is simulated. Neither the drive, which
changes many times between rows, nor the noise that feeds back can then bias the fit.
"""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

from firmware_bridge import targets
from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from plants.linear import LinearPlant
from plants.machine import Machine
from plants.record import Record
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus
from tuner.measuring.noise import roughness
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.family import Family, Fit
from tuner.models.limits import MEAN_STEP
from tuner.models.proposal import Proposal, polished
from tuner.models.request import Request
from tuner.models.summary.described import described

NAME = "servo"
_MEMORY_S = 4.0

_MOST_MISS = 0.2
"""The most by which a model may miss the mean step response, as a share of the step."""

_EXPERIMENT = (
    f"Against noise or friction, raise {option('amplitude')}. If the drive saturates, lower it or "
    f"{option('setpoint')}."
)


def stepped_response(plant: LinearPlant, record: Record) -> np.ndarray:
    """Simulate SimpleFOC's closed loop on a plant, under the record's gains.

    The record's input holds the loop's targets.
    """
    assert record.machine and record.machine.gains and record.machine.period
    period, firmware = record.machine.period, targets.load("simplefoc")
    loop = Loop.linear(firmware.law.at(period), sample(plant, period))
    steps = int(min(record.duration, _MEMORY_S) / period) + 2
    values = np.array(
        Gains(*[1.0] * 6)._replace(
            **dict(zip(("kp", "ki", "kd"), record.machine.gains, strict=True))
        )
    )
    unit = loop.trace(values, Stimulus(1.0, 0.0, 0.0), steps).measured
    unit = np.nan_to_num(unit, nan=1e3).clip(-1e3, 1e3)
    # A new target came in some pass since the row before the first that shows it.
    since = record.time - record.time[0] + max(record.step - period, 0.0) / 2
    changes = np.diff(record.input, prepend=record.input[0])
    response = fftconvolve(changes, np.interp(since, period * np.arange(steps), unit))
    return record.input[0] + response[: len(changes)]


@dataclass(frozen=True, eq=False)
class ServoFamily(Family):
    """A rotor with damping, behind a lag and a delay. `filters` are the velocity's and the angle's.

    With the `inner` loop's gains, the plant runs from the velocity's target to the angle.
    """

    filters: tuple[float, ...]
    inner: tuple[float, ...] | None
    period: float

    name = NAME

    @property
    def names(self) -> list[str]:
        return ["acceleration", "damping", "lag", "delay"]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the parameters' bounds.

        The delay is positive, because the firmware applies its output a pass late.
        """
        h = self.period
        return np.array([1e-3, 1e-2, h / 20, h / 4]), np.array([1e8, 2 / h, 0.2, 0.02 + 4 * h])

    def sizes(self, fit: Fit) -> np.ndarray:
        return np.array([0.0, 1.0, self.period, self.period])

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        curve = stepped_response(self.plants(values, [])[NAME], record)
        return curve + np.nanmean(record.output - curve)

    def polish(self, records: list[Record], values: np.ndarray) -> Fit:
        fit, (low, high) = Fit(self, records, values), np.log(self.bounds(4))
        start = np.log(values).clip(low + 1e-6, high - 1e-6)
        found = least_squares(
            lambda x: fit.at(np.exp(x)).errors,
            start,
            bounds=(low, high),
            diff_step=1e-4,
            ftol=1e-5,
            max_nfev=40,
        )
        return fit.at(np.exp(found.x))

    def plants(self, values: np.ndarray, records: list[Record]) -> dict[str, LinearPlant]:
        acceleration, damping, lag, delay = values
        rotor, smoothing = np.polymul([1, damping], [lag, 1]), [self.filters[0], 1]
        if self.inner is None:
            den = np.polymul(rotor, smoothing)
            return {NAME: LinearPlant.from_polynomials([acceleration], den, delay)}
        # Within the inner loop, Padé's approximation stands for the delay and the hold.
        kp, ki, kd = self.inner
        late = delay + self.period / 2
        ahead, behind = [-late / 2, 1], [late / 2, 1]
        law = acceleration * np.array([kd, kp, ki])
        closed = np.polyadd(_times([1, 0], rotor, smoothing, behind), _times(law, ahead))
        angle = [self.filters[1], 1]
        num, den = _times(law, smoothing, behind), _times(closed, [1, 0], angle)
        return {NAME: LinearPlant.from_polynomials(num, den, delay)}


def _times(*factors: object) -> np.ndarray:
    return np.asarray(reduce(np.polymul, factors))  # type: ignore[arg-type]


def servo_proposal(family: ServoFamily, machine: Machine) -> Proposal:
    """Return the proposal that fits a SimpleFOC motor to a rig's steps.

    A rig proposes it, since only the rig knows the firmware's filters. No file does.
    """

    def search(records: list[Record], request: Request, closed: bool) -> list[Fit]:
        h = family.period
        grid = product(np.geomspace(1, 1e6, 19), (1.0, 10.0, 100.0))
        starts = [Fit(family, records, np.array([a, b, 2 * h, 1.5 * h])) for a, b in grid]
        return polished(sorted(starts, key=lambda fit: fit.error)[:2])[:1]

    def describe(estimate: Estimate) -> Description:
        fit = estimate.final
        fault = (
            f"The {machine.part} does not follow its steps clearly as a rigid motor's does: the "
            f"fit is {fit.fit_percent:.0f}%. {_EXPERIMENT}"
        )
        assert machine.limits
        return replace(
            described(estimate),
            period=family.period,
            noise=float(roughness(fit.residuals) / np.sqrt(1.5)),
            input_range=machine.limits,
            rest=(0.0, 0.0),
            move=None,
            machine=machine,
            standard=MEAN_STEP,
            faults=[fault] if _pattern(fit) > _MOST_MISS else [],
            experiment=_EXPERIMENT,
        )

    return Proposal(suits=lambda record, request: True, search=search, describe=describe)


def mean_step(record: Record, series: np.ndarray) -> np.ndarray:
    """Return a series averaged over the record's steps, per unit of step, which removes noise."""
    starts = record.moves
    rows = int(np.diff(starts, append=len(series)).min())
    sizes = record.input[starts] - record.input[starts - 1]
    return (series[starts[:, None] + np.arange(rows)] / sizes[:, None]).mean(axis=0)


def _pattern(fit: Fit) -> float:
    """The most that the model misses a mean step by, over any three rows."""
    pairs = zip(fit.records, fit.curves, strict=True)
    misses = (mean_step(record, np.nan_to_num(record.output - curve)) for record, curve in pairs)
    return max(float(np.abs(np.convolve(miss, np.ones(3) / 3, "valid")).max()) for miss in misses)
