"""A printer's heater as a model, or the reason why its log cannot give one."""

import numpy as np
from msgspec.structs import replace

from plants.logs.machine import Machine
from plants.logs.record import Record
from tuner.fitting import bad_samples
from tuner.fitting.crossover import band
from tuner.fitting.fitted import Fit
from tuner.fitting.heater.family import NAME, HeaterFamily
from tuner.fitting.heater.search import HOLDS, heat_up, likeliest
from tuner.fitting.summary.levels import logged_move
from tuner.fitting.summary.preview import preview
from tuner.fitting.trust import plausible
from tuner.fitting.trust.experiment import HEAT_UP
from tuner.notices import note, told, warning, worded
from tuner.results.model import Candidate, Model, Uncertainty
from tuner.results.plant import StoredPlant

LEAST_RISE = 10.0
UNDISTURBED = 90.0
"""The fit, in percent, below which a shorter stretch is tried."""


def is_heat_up(record: Record) -> bool:
    """Anything else from a printer is fitted as any log is."""
    if not (record.machine and record.machine.is_heater and record.machine.target):
        return False
    return bool(np.nanmax(record.output) - record.output[record.kept][0] > LEAST_RISE)


def heater_model(whole: Record) -> Model:
    record, spikes, fit = _before_any_print(whole)
    family = fit.family
    assert isinstance(family, HeaterFamily) and record.machine
    edges = dict(plausible.edges(fit, band(fit.plant, fit.step))) or _one_at_a_time(fit)
    plants = {name: edge.plant for name, edge in edges.items()}
    rivals, doubt = plausible.worst(plants, fit), plausible.uncertainty(plants, fit)
    refusal = _why_refused(fit, family, doubt)
    notices = [warning("reading", text) for text in record.warnings]
    notices += [warning("refused", refusal)] if refusal else []
    notices += [note("reading", text) for text in record.notes]
    if len(record.time) < len(whole.time):
        text = f"The fit uses the heat-up: the first {record.duration:.0f} s."
        notices.append(note("heat-up", text, duration=record.duration))
    machine = record.machine
    if not machine.gains and (gains := _calibrated(record, machine)):
        text = "The gains to improve on are those that PID_CALIBRATE takes from this test."
        machine, notices = replace(machine, gains=gains), [*notices, note("calibrated", text)]
    curves = np.array([each.curves[0] for each in (fit, *(edges[name] for name in rivals))])
    fixed = {"ambient": family.log.ambient}
    return Model(
        structure=NAME,
        parameters=fit.parameters | {"gain": fit.plant.gain},
        derived=["gain"],
        fixed=fixed,
        intervals=plausible.intervals(fit),
        rmse=fit.rmse,
        fit_percent=fit.fit_percent,
        **told(*notices),
        refusal=refusal and worded(refusal),
        period=record.logged_step,
        noise=family.log.sensor_noise,
        input_range=(min(float(record.input.min()), record.resting_input), family.log.span),
        input_assumed=False,
        candidates=[Candidate(NAME, fit.rmse, fit.fit_percent)],
        plant=StoredPlant.of(NAME, fit.plant),
        rivals=[StoredPlant.of(*pair) for pair in rivals.items()],
        uncertainty=doubt,
        machine=machine,
        rest=(family.holding(fit.values), family.log.target),
        move=logged_move(record),
        validation=None,
        records=[preview(record, curves, bad_samples.reasons(record, spikes, spikes & False))],
    )


def _before_any_print(whole: Record) -> tuple[Record, np.ndarray, Fit]:
    """The stretch that was fitted, its spikes, and the fit."""
    found = []
    for record in {len(r.time): r for r in (heat_up(whole, *hold) for hold in HOLDS)}.values():
        spikes = bad_samples.suspects(record)[1]
        found.append((record, spikes, fit := likeliest(record.without(spikes))))
        if fit.fit_percent >= UNDISTURBED:
            break
    return max(found, key=lambda each: each[2].fit_percent)


def _one_at_a_time(fit: Fit) -> dict[str, Fit]:
    """Two equal lags trade freely with each other, and leave no ellipse to take edges from."""
    ends, at = plausible.intervals(fit), fit.family.names.index
    own = np.arange(len(fit.values))
    return {
        f"{NAME}, most {name}": fit.at(np.where(own == at(name), ends[name][1], fit.values))
        for name in ("heating", "delay")
    }


def _why_refused(fit: Fit, family: HeaterFamily, doubt: Uncertainty) -> str | None:
    record = fit.records[0]
    if record.input[record.moves[0] :].min() > 0.9 * family.log.span:
        return f"The log ends while the heater is still at full power. {HEAT_UP}"
    if fit.fit_percent < 80 or family.holding(fit.values) >= family.log.span:
        return (
            f"The temperature does not follow the drive as a heater's does: the fit is "
            f"{max(fit.fit_percent, 0):.0f}%. Check that the sensor and the heater are tight. "
            f"{HEAT_UP}"
        )
    if doubt.gain_percent > 60 or doubt.phase_degrees > 45:
        return (
            f"The log shows too little of the heater's lag: models fit it that differ by "
            f"{doubt.in_words} where the loop would cross over. {HEAT_UP}"
        )
    return None


def _calibrated(record: Record, machine: Machine) -> tuple[float, float, float] | None:
    """Ziegler and Nichols's gains, from the relay's median cycle, as Klipper measures it."""
    if machine.target != "klipper" or record.setpoint is not None or len(record.moves) < 7:
        return None
    power, peaks = record.input.max(), []
    for begin, end in zip(record.moves[1:], [*record.moves[2:], len(record.time)], strict=True):
        way = -1 if record.input[begin] else 1
        peaks.append(begin + np.nanargmax(way * record.output[begin:end]))
    times, heights = record.time[peaks], record.output[peaks]
    cycles = sorted((times[at] - times[at - 2], at) for at in range(3, min(len(peaks), 11)))
    cycle, at = cycles[len(cycles) // 2]
    kp = 0.6 * 255 * 4 * power / (np.pi * abs(heights[at] - heights[at - 1]) / 2)
    return round(float(kp), 3), round(float(2 * kp / cycle), 3), round(float(kp * cycle / 8), 3)
