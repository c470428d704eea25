"""From records to the chosen fit and its runners-up, with bad samples left out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from plants.logs.read import MIN_SAMPLES
from plants.logs.record import Record
from plants.logs.shorter import condensed, thinned
from tuner.fitting import bad_samples
from tuner.fitting.equations.observer import by_observer
from tuner.fitting.feedback import Feedback, feedback_in, unknown_feedback
from tuner.fitting.fitted import Fit
from tuner.fitting.linear.candidates import Search
from tuner.fitting.linear.criterion import as_simulation, leading_possible, prefers_prediction
from tuner.fitting.linear.family import linear
from tuner.fitting.linear.prediction import by_prediction
from tuner.fitting.linear.valve import Valve, sticking_valve
from tuner.fitting.noise import is_white
from tuner.fitting.selection import RIVAL_RMSE, best_of, leading

WORKING_ROWS = 15_000
"""A longer log is thinned to about this for every step but the chosen model's last polish."""

PREDICTOR_ROWS = 30_000

Equations = Callable[[Fit], Fit | None]
"""From the best linear simulation to a nonlinear fit that should replace it, if there is one."""


@dataclass(frozen=True)
class Estimate:
    """`final` is `chosen` on every row. `linear` is `chosen` too, unless the user chose another.

    `fits` are of the linear one's kind, and `predictors` are there wherever no simulation leaves
    mere noise. `reasons` holds, per record, why each bad row is out.
    """

    records: list[Record]
    final: Fit
    chosen: Fit
    linear: Fit
    fits: list[Fit]
    predictors: list[Fit]
    feedback: Feedback | None
    valve: Valve | None
    reasons: list[dict[str, np.ndarray]]
    search: Search


def estimate(
    records: list[Record],
    search: Search,
    equations: Equations,
    named: bool,
    range_ends: Sequence[float] = (),
) -> Estimate:
    """Select and fit a model, without the readings at the sensor's `range_ends`.

    Equations that the user `named` may hold a brim or a friction of their own, so with them there
    is no test for a saturated sensor or a sticking valve.
    """
    loops = [loop for loop in map(feedback_in, records) if loop]
    feedback = max(loops, key=lambda loop: loop.excited, default=None)
    if feedback and len(loops) < len(records):
        feedback = replace(feedback, excited=True)
    if search.is_unstable:  # Only feedback can have held it.
        feedback = feedback or unknown_feedback(records[0])
    logged = list(map(_shortened, records)) if feedback else records
    suspects = [bad_samples.suspects(record) for record in logged]
    unstuck = _without(logged, [stuck for stuck, _ in suspects])
    clipped = [
        (bad_samples.clipped(record) | np.isin(record.output, range_ends)) & (not named)
        for record in unstuck
    ]
    suspects = [(a, b & ~ends) for (a, b), ends in zip(suspects, clipped, strict=True)]
    in_range = _without(logged, clipped)
    simulated, predictors, bad = _without_bad_samples(in_range, suspects, search, bool(feedback))
    pinned = [] if named or range_ends else bad_samples.pinned_levels(leading(simulated))
    if pinned and all(_moves_between(record, pinned) for record in in_range):
        return estimate(records, search, equations, named, pinned)

    suspect = feedback and predictors and not (named or search.is_unstable)
    valve = sticking_valve(simulated, predictors, search.seed) if suspect else None
    if valve:  # The plant is what lies behind it.
        in_range, feedback = [valve.behind(record) for record in in_range], None
        simulated, predictors, bad = _without_bad_samples(in_range, suspects, search, False)
    predicts = search.is_unstable or prefers_prediction(simulated, predictors, feedback)
    fits = predictors if predicts else simulated
    if fits is predictors and any(len(record.time) > PREDICTOR_ROWS for record in logged):
        shorter = list(map(_shortened, logged))
        if shorter != logged:
            return estimate(shorter, search, equations, named, range_ends)
    best = chosen = leading_possible(fits, feedback)
    if search.asked:
        chosen = next(fit for fit in fits if linear(fit).structure == search.asked)
    elif not valve and (nonlinear := equations(leading(simulated))):
        chosen = nonlinear
    final, clean = chosen, _without(in_range, bad)
    if any(len(a.time) < len(b.time) for a, b in zip(chosen.records, clean, strict=True)):
        final = chosen.family.polish(clean, chosen.values)
    if final.family.predicts:
        final = as_simulation(final)
    elif named and feedback and predictors and (unbiased := by_observer(final)):
        final, chosen, fits, best = unbiased, unbiased, predictors, leading(predictors)
    reasons = [
        bad_samples.reasons(record, rows, stuck) | {"end of the sensor's range": ends}
        for record, rows, (stuck, _), ends in zip(logged, bad, suspects, clipped, strict=True)
    ]
    return Estimate(logged, final, chosen, best, fits, predictors, feedback, valve, reasons, search)


def _without_bad_samples(
    records: list[Record],
    suspects: list[tuple[np.ndarray, np.ndarray]],
    search: Search,
    closed: bool,
) -> tuple[list[Fit], list[Fit], list[np.ndarray]]:
    """Fits by simulation and by prediction, and the rows that they leave out."""
    bad = suspected = [stuck | spikes for stuck, spikes in suspects]
    simulated = search.by_simulation(_thinned(_without(records, bad)), closed)
    if any(rows.any() for rows in bad):
        judge = best_of(simulated)
        bad = _unexplained(records, judge, bad, closed)
        spiked = any((rows & spikes).any() for rows, (_, spikes) in zip(bad, suspects, strict=True))
        if spiked and not closed:
            # The spikes may be the response to short pulses. Then a model that sees them fits.
            unstuck = _thinned(_without(records, [stuck for stuck, _ in suspects]))
            trusting = linear(judge).search(unstuck, search.method, search.seed)
            if trusting.error < RIVAL_RMSE * judge.error:
                fewer = _unexplained(records, trusting, bad, closed)
                if not all(map(np.array_equal, bad, fewer)):
                    bad = suspected = fewer
                    simulated = search.by_simulation(_thinned(_without(records, bad)), closed)
    clean = _without(records, bad)
    if not all(map(np.array_equal, bad, suspected)):
        working = _thinned(clean)
        simulated = [fit.family.polish(working, fit.values) for fit in simulated]
    # With no load to answer, feedback biases nothing.
    if is_white(best_of(simulated)) and not search.is_unstable:
        return simulated, [], bad
    short = [condensed(record, PREDICTOR_ROWS) for record in clean]
    return simulated, by_prediction(search, short, simulated, closed), bad


def _unexplained(
    records: list[Record], judge: Fit, suspected: list[np.ndarray], closed: bool
) -> list[np.ndarray]:
    # Under feedback a simulation may stray far, and only its quick errors are a fair measure.
    error = float(np.diff(judge.residuals).std()) if closed else judge.rmse
    triples = zip(records, judge.on(records).curves, suspected, strict=True)
    return [bad_samples.unexplained(*triple, error) for triple in triples]


def _shortened(record: Record) -> Record:
    short = condensed(record, PREDICTOR_ROWS)
    if short is record:
        return record
    note = (
        f"The fit predicts row by row, on {short.time[0] - record.time[0]:.6g} to "
        f"{short.time[-1] - record.time[0]:.6g} s of {record.source}, a row every {short.step:g} s."
    )
    return replace(short, notes=[*record.notes, note])


def _moves_between(record: Record, levels: list[float]) -> bool:
    """Whether the readings at other levels are enough to fit."""
    return (
        len(np.unique(record.output[record.kept & ~np.isin(record.output, levels)])) >= MIN_SAMPLES
    )


def _without(records: list[Record], rows: list[np.ndarray]) -> list[Record]:
    return list(map(Record.without, records, rows))


def _thinned(records: list[Record]) -> list[Record]:
    return [thinned(record, WORKING_ROWS) for record in records]
