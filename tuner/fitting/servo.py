"""A motor under SimpleFOC's own loop, from its target and its reading alone.

The law and its gains are known, so the closed loop is what is simulated. Neither the drive, which
changes many times between rows, nor the noise that feeds back can then bias the fit.
"""

from dataclasses import dataclass
from functools import reduce
from itertools import product

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import fftconvolve

from firmware_bridge import targets
from firmware_bridge.laws.pid import Gains
from plants.linear import LinearPlant
from plants.logs.machine import Machine
from plants.logs.record import Record
from plants.sampling import sample
from tuner.fitting.crossover import band
from tuner.fitting.fitted import Fit
from tuner.fitting.noise import roughness
from tuner.fitting.summary.preview import preview
from tuner.fitting.trust import plausible
from tuner.loop.simulation import Loop, Stimulus
from tuner.notices import told, warning, worded
from tuner.results.model import Candidate, Model
from tuner.results.plant import StoredPlant

NAME = "servo"
_MEMORY_S = 4.0


def stepped_response(plant: LinearPlant, record: Record) -> np.ndarray:
    """To the record's targets, which are its input, under its machine's gains."""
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
class ServoFamily:
    """A rotor with damping, behind a lag and a delay. `filters` are the velocity's and the angle's.

    With the `inner` loop's gains, the plant runs from the velocity's target to the angle.
    """

    filters: tuple[float, ...]
    inner: tuple[float, ...] | None
    period: float

    name, predicts, shared = NAME, False, 4

    @property
    def names(self) -> list[str]:
        return ["acceleration", "damping", "lag", "delay"]

    def bounds(self, size: int) -> tuple[np.ndarray, np.ndarray]:
        """What one pass computes, the next applies."""
        h = self.period
        return np.array([1e-3, 1e-2, h / 20, h / 4]), np.array([1e8, 2 / h, 0.2, 0.02 + 4 * h])

    def sizes(self, fit: Fit) -> np.ndarray:
        return np.array([0.0, 1.0, self.period, self.period])

    def curve(self, values: np.ndarray, record: Record, index: int) -> np.ndarray:
        curve = stepped_response(self.plants(values, [])[NAME], record)
        return curve + np.mean(record.output - curve)

    def weighted(self, values: np.ndarray, series: np.ndarray, times: np.ndarray) -> np.ndarray:
        return series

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

    def settled(self, fit: Fit, values: np.ndarray) -> Fit:
        return fit.at(values)

    def predict(self, fit: Fit, record: Record, rows: int) -> np.ndarray:
        return self.curve(fit.values, record, 0)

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


def servo_model(records: list[Record], family: ServoFamily, machine: Machine) -> Model:
    h = family.period
    grid = product(np.geomspace(1, 1e6, 19), (1.0, 10.0, 100.0))
    starts = [Fit(family, records, np.array([a, b, 2 * h, 1.5 * h])) for a, b in grid]
    best = sorted(starts, key=lambda fit: fit.error)[:2]
    fit = min((family.polish(records, each.values) for each in best), key=lambda fit: fit.error)
    edges = dict(plausible.edges(fit, band(fit.plant, fit.step)))
    plants = {name: edge.plant for name, edge in edges.items()}
    rivals, doubt = plausible.worst(plants, fit), plausible.uncertainty(plants, fit)
    refusal = None
    if _pattern(fit) > 0.2 or doubt.gain_percent > 60 or doubt.phase_degrees > 45:
        refusal = (
            f"The {machine.part} does not follow its steps clearly as a rigid motor's does: the "
            f"fit is {fit.fit_percent:.0f}%. Against noise or friction, raise --amplitude. If the "
            "drive saturates, lower it or --setpoint."
        )
    shown = [fit, *(edges[name] for name in rivals)]
    assert machine.limits
    return Model(
        structure=NAME,
        parameters=fit.parameters | {"gain": fit.plant.gain},
        derived=["gain"],
        intervals=plausible.intervals(fit),
        rmse=fit.rmse,
        fit_percent=fit.fit_percent,
        **told(*[warning("refused", refusal)] if refusal else []),
        refusal=refusal and worded(refusal),
        period=h,
        noise=float(roughness(fit.residuals) / np.sqrt(1.5)),
        input_range=machine.limits,
        input_assumed=False,
        candidates=[Candidate(NAME, fit.rmse, fit.fit_percent)],
        plant=StoredPlant.of(NAME, fit.plant),
        rivals=[StoredPlant.of(*pair) for pair in rivals.items()],
        uncertainty=doubt,
        machine=machine,
        rest=(0.0, 0.0),
        validation=None,
        records=[
            preview(record, np.array([each.curves[at] for each in shown]), {"": ~record.kept})
            for at, record in enumerate(records)
        ],
    )


def mean_step(record: Record, series: np.ndarray) -> np.ndarray:
    """Of a series over the record's rows, per unit of step. Noise averages out of it."""
    starts = record.moves
    rows = int(np.diff(starts, append=len(series)).min())
    sizes = record.input[starts] - record.input[starts - 1]
    return (series[starts[:, None] + np.arange(rows)] / sizes[:, None]).mean(axis=0)


def _pattern(fit: Fit) -> float:
    """The most that the model misses a mean step by, over any three rows."""
    pairs = zip(fit.records, fit.curves, strict=True)
    misses = (mean_step(record, record.output - curve) for record, curve in pairs)
    return max(float(np.abs(np.convolve(miss, np.ones(3) / 3, "valid")).max()) for miss in misses)
