"""A mechanism as a model, or the reason why its tests cannot give one."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from plants.logs.machine import MECHANISMS
from plants.logs.record import Record
from plants.logs.shorter import thinned
from tuner.fitting import bad_samples
from tuner.fitting.crossover import band
from tuner.fitting.equations.ranges import Bounds
from tuner.fitting.feedback import feedback_in
from tuner.fitting.fitted import Fit
from tuner.fitting.mechanism.family import MechanismFamily
from tuner.fitting.mechanism.search import candidates, free_motion
from tuner.fitting.noise import jitter, sensor_step
from tuner.fitting.summary.levels import logged_move
from tuner.fitting.summary.preview import preview
from tuner.fitting.trust import plausible
from tuner.fitting.trust.experiment import setpoint_moves
from tuner.fitting.trust.one_machine import own_plants, why_not_one_machine
from tuner.fitting.trust.validation import validated
from tuner.notices import Notice, note, told, warning, worded
from tuner.results.model import Candidate, Model, Uncertainty
from tuner.results.plant import StoredPlant

_WORKING_ROWS = 10_000
_EXPERIMENT = (
    "Run all four tests, a slow ramp and a step each way, and end each before the mechanism "
    "reaches a stop."
)


def mechanisms_for(model: object, record: Record) -> list[str]:
    """The one that the user has named, or else those that the file leaves open."""
    if model == "auto" and record.machine:
        return list(record.machine.mechanisms)
    return [name for name in MECHANISMS if name == model]


def mechanism_model(
    tests: list[Record], names: list[str], bounds: Bounds, start: str, check: Record | None
) -> Model:
    records = tests if names == ["flywheel"] else list(map(free_motion, tests))
    spikes = [bad_samples.suspects(record)[1] for record in records]
    clean = [thinned(each, _WORKING_ROWS) for each in map(Record.without, records, spikes)]
    fit, *others = candidates(clean, names, bounds, start)
    family, machine = fit.family, records[0].machine
    assert isinstance(family, MechanismFamily)
    plant, constants = fit.plant, family.constants(fit.values)
    plants = {name: e.plant for name, e in plausible.edges(fit, band(plant, fit.step))}
    doubt = plausible.uncertainty(plants, fit)
    rivals = dict([*family.plants(fit.values, clean).items()][1:]) | plausible.worst(plants, fit)
    if machine:  # A voltage that is read back from the motor hides the bus's latency.
        rivals["later, by the bus's latency"] = replace(plant, delay=plant.delay + 0.01)
    validation, remarks, failure = validated(fit, check)
    refusal = _why_refused(fit, doubt) or why_not_one_machine(fit, own_plants(fit)) or failure
    notices = [warning("reading", text) for record in records for text in record.warnings]
    notices += [warning("refused", refusal)] if refusal else []
    notices += [*_notes(fit, tests, records, len(names) > 1), *remarks]
    inputs = np.concatenate([np.append(record.input, 0.0) for record in records])
    widest = max(records, key=lambda record: record.output[record.kept][-1] - record.output[0])
    move, top_speed = logged_move(widest), family.scales["speed"]
    rest = (constants["kg"], constants["horizontal"] if family.name == "arm" else 0.0)
    if family.reads_speed:
        rest = (constants["ks"] * np.sign(move[1] if move else 1.0), 0.0)
    return Model(
        structure=family.name,
        parameters={**family.fixed, **fit.parameters, "gain": plant.gain},
        derived=["gain"],
        fixed={"creep_speed": float(top_speed / 100)},
        intervals=plausible.intervals(fit),
        rmse=fit.rmse,
        fit_percent=fit.fit_percent,
        **told(*notices),
        refusal=refusal and worded(refusal),
        period=min(record.logged_step for record in records),
        noise=max(jitter(fit.residuals), *map(sensor_step, records)),
        input_range=(float(inputs.min()), float(inputs.max())),
        input_assumed=any(record.input_assumed for record in records),
        candidates=[Candidate(f.family.name, f.rmse, f.fit_percent) for f in (fit, *others)],
        plant=StoredPlant.of(family.name, plant),
        rivals=[StoredPlant.of(*pair) for pair in rivals.items()],
        uncertainty=doubt,
        machine=machine,
        rest=(float(rest[0]), rest[1]),
        move=move,
        validation=validation,
        records=[
            preview(record, curve[None], bad_samples.reasons(record, bad, bad & False))
            for record, curve, bad in zip(records, fit.on(records).curves, spikes, strict=True)
        ],
    )


def _notes(fit: Fit, tests: list[Record], records: list[Record], chosen: bool) -> Iterator[Notice]:
    family = fit.family
    assert isinstance(family, MechanismFamily)
    yield from (note("reading", text) for record in records for text in record.notes)
    for test, record in zip(tests, records, strict=True):
        if len(record.time) < len(test.time):
            text = f"{test.source} ends against a stop; the fit uses {record.duration:.3g} s of it."
            yield note("hard-stop", text, duration=record.duration)
    if chosen:
        text = f"It moves as --model {family.name} does, and the file does not say what it is."
        yield note("mechanism", text)
    if len(fit.values) > family.shared:
        yield note(
            "moving-start", "A test is taken to start in motion; --start rest says otherwise."
        )
    if family.name == "arm":
        *_, level, radians = family.constants(fit.values).values()
        text = (
            f"The arm is level where {records[0].labels[1]} is {level:.3g}, and one unit of that "
            f"is {radians:.4g} rad. kg holds it there."
        )
        yield note("arm-angle", text, horizontal=level, radians=radians)


def _why_refused(fit: Fit, doubt: Uncertainty) -> str | None:
    # A mechanism's own tests are ramps and steps, and their logs hold no setpoint.
    closed = [r for r in fit.records if r.setpoint is not None or feedback_in(r)]
    experiment = setpoint_moves(closed[0], closed[0].duration / 4) if closed else _EXPERIMENT
    if fit.fit_percent < 75:
        return (
            f"The motion does not follow the drive as --model {fit.family.name} would: the fit is "
            f"{max(fit.fit_percent, 0):.0f}%. Check that both are of the same motor. {experiment}"
        )
    if "kg" in fit.parameters and "ks" in fit.parameters:
        steps = np.concatenate([np.diff(curve) for curve in fit.curves])
        if min(steps.clip(min=0).sum(), -steps.clip(max=0).sum()) < 0.05 * np.abs(steps).sum():
            return f"It moves only one way, where friction and gravity look alike. {experiment}"
    if doubt.gain_percent > 100 or doubt.phase_degrees > 45:
        return (
            f"The tests show too little of ka: models fit them that differ by {doubt.in_words} "
            f"where the loop would cross over. {experiment}"
        )
    return None
