"""From the outputs' separate estimates to one joint model, and back to an estimate of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from plants.record import Record
from tuner.logs.shorter import condensed
from tuner.models.descent import descend
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.families.effects.family import effects_of
from tuner.models.families.linear.axes import Scale
from tuner.models.families.linear.criterion import as_simulation
from tuner.models.families.linear.family import LinearFamily, linear, paths_of
from tuner.models.families.linear.hints import hints
from tuner.models.families.linear.proposal import GENERAL
from tuner.models.families.linear.whitening import NOISE_NAMES
from tuner.models.families.shared_poles.joint import Joint, SensorRows
from tuner.models.families.shared_poles.poles import shape_of, structure_of, too_slow
from tuner.models.families.shared_poles.search import pooled, searched
from tuner.models.family import Fit
from tuner.models.instability import growth_rate
from tuner.models.limits import PREDICTOR_ROWS
from tuner.models.noise import is_white
from tuner.models.regressors import Past
from tuner.models.score import horizon_of, preferred
from tuner.models.selection import leading
from tuner.models.starts import Start
from tuner.notices import Notice, note

SEARCH_ROWS = 4000
"""The rows of all the logs together on which poles are chosen. They are then polished on more."""

_FEWEST_ROWS = 600
"""Each log keeps so many, however many logs there are."""

_CLEARLY_WORSE = 1.1
"""The ratio of errors at which separate predictors stay. A predictor of one output gains a little
from a wrong model, as the drive tells it what the other sensors saw."""


def sharing_poles(estimates: list[Estimate]) -> list[Estimate]:
    """Refit the outputs' estimates with one set of poles.

    They stay separate if the outputs have other causes too, or fit clearly worse so.
    """
    if len(estimates) == 1:
        return estimates
    growth = max(map(shown_growth, estimates))
    if not growth and any(effects_of(each.chosen) for each in estimates):
        return estimates  # The joint model knows only the drive as it is logged.
    # By itself, a falling machine's position may pass for that of a stable one with friction.
    separate = list(map(_unchallenged, estimates)) if growth else estimates
    if not (logs := readings_of(separate, SEARCH_ROWS)):
        return estimates
    joint = searched(pooled(logs, [each.chosen for each in separate], growth))
    if sum(len(log.time) for log in estimates[0].logs) > SEARCH_ROWS:
        longer = readings_of(separate, PREDICTOR_ROWS) or logs
        joint = replace(joint, logs=longer).with_own_noise().polished(steps=3)
    shared = [estimate_of(each, joint, output) for output, each in enumerate(separate)]
    names = [each.records[0].labels[1] for each in estimates]
    for name, together, apart in zip(names, shared, separate, strict=True):
        if is_clearly_worse(together.chosen, apart):
            text = f"Each output has poles of its own, since shared ones fit {name} clearly worse."
            return _telling(estimates, note("separate-poles", text))
        if not growth and _hides_sign(together.chosen) and not _hides_sign(apart.chosen):
            text = f"Each output has poles of its own, since shared ones hide {name}'s direction."
            return _telling(estimates, note("separate-poles", text))
    text = f"One model of order {len(joint.poles)} holds the poles of {', '.join(names)}."
    return _telling(shared, note("shared-poles", text, order=len(joint.poles)))


def shown_growth(estimate: Estimate) -> float:
    """The rate at which the log shows its output to run away by itself, or 0."""
    if not (estimate.feedback or estimate.chosen.family.predicts):
        return 0.0
    record = estimate.clean[0]
    readings = np.interp(record.time, record.time[record.kept], record.output[record.kept])
    return growth_rate(record.input, readings, record.step)


def readings_of(estimates: Sequence[Estimate], rows: int) -> list[SensorRows]:
    """Each log's outputs on the same rows. Empty where a joint model does not apply."""
    if not all(map(_is_free_and_linear, estimates)):
        return []
    logs = []
    for index, whole in enumerate(estimates[0].logs):
        outputs = [_clean_log(each, index) for each in estimates]
        most = max(rows // len(estimates[0].logs), _FEWEST_ROWS)
        short = min((condensed(each, most) for each in outputs), key=lambda each: each.step)
        places = np.searchsorted(whole.time, short.time)
        records = [replace(short, output=each.output[places]) for each in outputs]
        is_dull = any(each.kept.sum() < len(places) / 2 or not each.output_span for each in records)
        if is_dull or Past(len(places)).is_too_short(signals=len(records) + 1):
            return []
        logs.append(SensorRows.of(records))
    return logs


def estimate_of(separate: Estimate, joint: Joint, output: int) -> Estimate:
    """Return one output's estimate, with its part of the joint model as a linear fit."""
    chosen, poles = _yardstick(separate), joint.poles[joint.seen[output]]
    numerator = joint.solution.numerators[output]
    family = replace(linear(chosen), structure=structure_of(poles, len(numerator) - 1))
    records = chosen.records
    if family.structure.unstable and not family.predicts:
        family = replace(family, predicts=True, free=(Start.ANY_PAST,) * len(records))
        records = [condensed(record, PREDICTOR_ROWS) for record in separate.clean]
    dynamics = hints(chosen, family)[0]
    dynamics[family.dynamics_places[0]] = *shape_of(poles), joint.delays[output]
    fit = family.solved(records, dynamics)
    if not family.predicts:
        final, peers = family.solved(separate.clean, dynamics), [*separate.simulations, fit]
        return replace(separate, simulations=peers, baseline=fit, chosen=fit, final=final)
    fit = _with_best_noise(fit.at(np.append(numerator, fit.values[len(numerator) :])))
    # Fits that miss an unstable pole are no longer plausible.
    peers = [fit] if family.structure.unstable else [*separate.predictors, fit]
    return replace(separate, predictors=peers, baseline=fit, chosen=fit, final=as_simulation(fit))


def _hides_sign(fit: Fit) -> bool:
    """Whether a zero all but cancels an integrator, which leaves the steady gain's sign to chance.

    Such a pair follows friction or a wandering load a little.
    """
    plant, duration = fit.plant, fit.records[0].duration
    return all(too_slow(roots, duration).any() for roots in (plant.zeros, plant.poles))


def _unchallenged(estimate: Estimate) -> Estimate:
    """The linear family's own choice, if another family has displaced it."""
    is_linear = [isinstance(fit.family, LinearFamily) for fit in estimate.simulations]
    if isinstance(estimate.chosen.family, LinearFamily) or not all(is_linear):
        return estimate
    return GENERAL.choose(replace(estimate, describe=GENERAL.describe))


def _is_free_and_linear(estimate: Estimate) -> bool:
    """Whether the drive alone moves the output, through a model that the user has left open."""
    fit, request = estimate.chosen, estimate.request
    is_named = request.structure and not request.is_unstable
    if is_named or request.equations or estimate.faults or not isinstance(fit.family, LinearFamily):
        return False
    return fit.records[0].is_one_pair and not paths_of(fit)


def _clean_log(estimate: Estimate, index: int) -> Record:
    """The whole log, without the bad samples that were found in the stretch that was fitted."""
    log, clean = estimate.logs[index], estimate.clean[index]
    return log.without(np.isin(log.time, clean.time[~clean.kept]))


def _with_best_noise(fit: Fit) -> Fit:
    """The same plant, with the noise model and the starts that predict best."""
    family, noise = linear(fit), slice(-len(NOISE_NAMES), None)
    scale = Scale(family.axes(fit.records)[noise])
    starts = family.coefficients(np.arange(len(fit.values)))[family.column_places[0].stop :]

    def started(fit: Fit) -> Fit:
        values = fit.values.copy()
        values[starts] += np.linalg.lstsq(fit.slopes[:, starts], fit.errors, rcond=1e-10)[0]
        return fit.at(values)

    def with_noise(point: np.ndarray) -> Fit:
        return fit.at(np.append(fit.values[: noise.start], scale.decode(point)))

    def errors(points: np.ndarray) -> np.ndarray:
        return np.array([with_noise(each).weighted(fit.residuals) for each in points]) / fit.spread

    fit = started(fit)
    plain = np.array([fit.records[0].duration, 0.0, 0.0])
    found = (
        descend(errors, scale.encode(each), scale.low, scale.high, 20, 1e-4)
        for each in (fit.values[noise], plain)
    )
    return started(with_noise(min(found, key=lambda end: end[0])[1]))


def _yardstick(separate: Estimate) -> Fit:
    """Return the separate fit that a joint one must match.

    That is the chosen fit, or a predictor if the chosen simulation has partly followed a wandering
    load.
    """
    if separate.chosen.family.predicts or is_white(separate.chosen) or not separate.predictors:
        return separate.chosen
    prediction = leading(separate.predictors)
    pairs = zip(prediction.records, separate.records, strict=True)
    is_whole = all(len(fitted.time) == len(record.time) for fitted, record in pairs)
    return prediction if is_whole and is_white(prediction) else separate.chosen


def is_clearly_worse(shared: Fit, estimate: Estimate) -> bool:
    separate = _yardstick(estimate)
    if not shared.family.predicts:
        return preferred([shared, separate], horizon_of(shared.plant, shared.step)) is separate
    # An unstable pole p raises the errors of any predictor that has it, by exp(p·step).
    excused = np.exp(max(shared.plant.growth - separate.plant.growth, 0) * shared.step)
    return bool(shared.error > _CLEARLY_WORSE * excused * separate.error)


def _telling(estimates: list[Estimate], notice: Notice) -> list[Estimate]:
    first, *rest = estimates

    def with_notice(estimate: Estimate) -> Description:
        about = first.describe(estimate)
        return replace(about, notices=[*about.notices, notice])

    return [replace(first, describe=with_notice), *rest]
