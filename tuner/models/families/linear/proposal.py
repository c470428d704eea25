"""The linear family, which is fitted to any log that proposes no other."""

from dataclasses import replace

from plants.record import Record
from tuner.logs.shorter import condensed
from tuner.models.cleaning import working
from tuner.models.estimate import Estimate
from tuner.models.families.linear.candidates import FormSearch
from tuner.models.families.linear.criterion import (
    as_simulation,
    leading_possible,
    likeliest,
    unrefuted,
)
from tuner.models.families.linear.description import describe
from tuner.models.families.linear.family import linear
from tuner.models.families.linear.prediction import by_prediction, over_the_horizon
from tuner.models.families.linear.valve import sticking_valve
from tuner.models.family import Fit
from tuner.models.limits import PREDICTOR_ROWS
from tuner.models.noise import is_white
from tuner.models.proposal import Proposal
from tuner.models.request import Request
from tuner.models.selection import best_of, in_order


def for_predictors(records: list[Record]) -> list[Record]:
    """As much of each record as a predictor can take, with a note on any that is cut."""
    return [_shortened(record) for record in records]


def _shortened(record: Record) -> Record:
    short = condensed(record, PREDICTOR_ROWS)
    if short is record:
        return record
    note = (
        f"The fit predicts row by row, on {short.time[0] - record.time[0]:.6g} to "
        f"{short.time[-1] - record.time[0]:.6g} s of {record.source}, a row every {short.step:g} s."
    )
    return replace(short, notes=[*record.notes, note])


def _by_simulation(records: list[Record], request: Request, closed: bool) -> list[Fit]:
    return FormSearch.of(request).by_simulation(working(records), closed)


def _with_predictors(estimate: Estimate) -> Estimate:
    request, simulations = estimate.request, estimate.simulations
    # With no load to answer, feedback biases nothing.
    if is_white(best_of(simulations)) and not request.is_unstable:
        return estimate
    short = [condensed(record, PREDICTOR_ROWS) for record in estimate.clean]
    predictors = by_prediction(FormSearch.of(request), short, simulations, bool(estimate.feedback))
    if estimate.feedback and not request.is_unstable:
        stores, their_predictors = over_the_horizon(predictors, simulations[0].records)
        simulations = in_order([*simulations, *stores])
        predictors = in_order([*predictors, *their_predictors])
    return replace(estimate, simulations=simulations, predictors=predictors)


def _behind_any_valve(estimate: Estimate) -> Estimate:
    """Test a closed loop for valve stiction; if it sticks, fit the plant behind it and add a fault.

    Equations that the user names may hold a friction of their own, so then there is no test.
    """
    request = estimate.request
    if not (estimate.feedback and estimate.predictors) or request.equations or request.is_unstable:
        return estimate
    if not (valve := sticking_valve(estimate.simulations, estimate.predictors)):
        return estimate
    drive = estimate.records[0].labels[0]
    fault = (
        f"The valve sticks: {drive} must move by about {valve.dead_band:.2g} before it "
        "follows. No gains cure that, so service the valve or its positioner. To confirm it, "
        "keep the controller running and log the valve's own position: it will stand still "
        f"while {drive} moves, and then jump."
    )
    simulations = _by_simulation(list(map(valve.behind, estimate.clean)), request, False)
    return replace(estimate, feedback=None, simulations=simulations, predictors=[], faults=[fault])


def _choose(estimate: Estimate) -> Estimate:
    estimate = _behind_any_valve(_with_predictors(estimate))
    request, loop = estimate.request, estimate.feedback
    simulations, predictors = estimate.simulations, estimate.predictors
    if request.is_unstable:
        baseline = leading_possible(predictors, loop)
    else:
        baseline = likeliest(simulations, predictors, loop)
    fits = predictors if baseline.family.predicts else simulations
    chosen = next((fit for fit in fits if linear(fit).structure == request.structure), baseline)
    simulations, predictors = unrefuted(baseline, simulations, predictors, loop)
    final = estimate.on_every_row(chosen)
    final = as_simulation(final) if final.family.predicts else final
    return replace(
        estimate,
        simulations=simulations,
        predictors=predictors,
        baseline=baseline,
        chosen=chosen,
        final=final,
    )


GENERAL = Proposal(
    suits=lambda record, request: True,
    search=_by_simulation,
    stretches=lambda logs, request, closed: [for_predictors(logs) if closed else logs],
    choose=_choose,
    describe=describe,
)
