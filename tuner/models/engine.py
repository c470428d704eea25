"""The one way from records to an estimate, whatever the file and the model family.

propose a family → clean → search → challenge → polish on every row
"""

import pkgutil
from dataclasses import replace
from functools import cache
from importlib import import_module
from typing import Any

from plants.record import Record
from tuner.models import families
from tuner.models.cleaning import cleaned
from tuner.models.estimate import Estimate
from tuner.models.families.linear.proposal import GENERAL, for_predictors
from tuner.models.feedback import Feedback, feedback_of
from tuner.models.limits import UNDISTURBED_FIT
from tuner.models.proposal import Proposal
from tuner.models.request import Request
from tuner.models.score import has_score, horizon_of, preferred


def estimate(logs: list[Record], request: Request, proposal: Proposal | None = None) -> Estimate:
    """Fit a model to the logs of one output.

    It is linear, unless another family is proposed for them or a challenger fits better.
    """
    feedback = feedback_of(logs, request.is_unstable)
    proposals = [proposal] if proposal else _proposed(logs, request)
    found = (_best_stretch(logs, request, feedback, each) for each in proposals)
    leader = _best(list(found))
    challenges = (challenger(leader) for challenger in _offered("CHALLENGER"))
    return _best(list(filter(None, challenges)) or [leader])


def _best(estimates: list[Estimate]) -> Estimate:
    """Return the estimate with the best score, with any doubt going to the fewest parameters.

    A fit that has no score is offered only where simulations mislead, so it wins.
    """
    ranked = sorted(estimates, key=lambda each: (has_score(each.final), len(each.final.parameters)))
    first = ranked[0].final
    if len(ranked) == 1 or not has_score(first):
        return ranked[0]
    best = preferred([each.final for each in ranked], horizon_of(first.plant, first.step))
    return next(each for each in ranked if each.final is best)


@cache
def _offered(kind: str) -> list[Any]:
    modules = pkgutil.walk_packages(families.__path__, f"{families.__name__}.")
    return [found for each in modules if (found := getattr(import_module(each.name), kind, None))]


def _proposed(logs: list[Record], request: Request) -> list[Proposal]:
    offered = _offered("PROPOSAL")
    return [each for each in offered if any(each.suits(log, request) for log in logs)] or [GENERAL]


def _best_stretch(
    logs: list[Record], request: Request, feedback: Feedback | None, proposal: Proposal
) -> Estimate:
    found = []
    for records in proposal.stretches(logs, request, bool(feedback)):
        found.append(_fitted(logs, records, request, feedback, proposal))
        if found[-1].chosen.fit_percent >= UNDISTURBED_FIT:
            break
    return max(found, key=lambda each: each.chosen.fit_percent)


def _fitted(
    logs: list[Record],
    records: list[Record],
    request: Request,
    feedback: Feedback | None,
    proposal: Proposal,
) -> Estimate:
    closed = bool(feedback)
    fits, reasons = cleaned(
        records,
        lambda clean: proposal.search(clean, request, closed),
        closed,
        # A user's equations may have a brim of their own.
        may_saturate=proposal.may_saturate and not request.equations,
    )
    first = Estimate.of(fits, request, records, proposal.describe)
    found = proposal.choose(replace(first, logs=logs, reasons=reasons, feedback=feedback))
    if found.chosen.family.predicts and (shorter := for_predictors(records)) != records:
        return _fitted(logs, shorter, request, feedback, proposal)
    return found
