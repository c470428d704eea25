"""Checks that need no model from the log at hand, so that one too poor to fit is still measured."""

from typing import Any

from firmware_bridge import targets
from plants.machine import Machine
from tuner.designs.base.lookup import own_gains
from tuner.designs.evaluation.goals import BALANCED
from tuner.designs.judging.verdict import unmet
from tuner.designs.request.current import USUAL_MS
from tuner.notices import Notice, told, warning
from tuner.options.tuning import CheckOptions
from tuner.results.check import Check
from tuner.results.design import Controller, Design
from tuner.results.model import Model
from tuner.results.requirements import Requirements, check_limits

_NOTHING_TUNED: dict[str, Any] = {"responses": [], "tuned_gains": None, "tuned": None}


def as_designed(design: Design, *notices: Notice) -> Check:
    """Return the check of a design on its own model, with the figures that it already has."""
    return Check(
        format=design.format,
        own_gains=own_gains(design),
        controller=design.controller,
        design=design,
        metrics=design.metrics,
        ranges=design.ranges,
        unmet=unmet(design.requirements, design.metrics),
        requirements=design.requirements,
        plant=design.plant,
        **told(*notices),
        **_NOTHING_TUNED,
    )


def refusal_of(model: Model) -> Notice:
    return warning("refused", f"This log is not enough for a model. {model.refusal}")


def unjudged(model: Model, own: tuple[float, float, float], options: CheckOptions) -> Check:
    """Return the check of a PID on a refused model: it has no simulated figures."""
    machine, record = model.machine or Machine(), model.records[0]
    limits = options.limits or machine.limits or model.input_range
    period = options.period or machine.period or model.period
    firmware = targets.load(target := options.target or machine.target or "native")
    gains = firmware.from_own_gains(own, firmware.law.at(period, *check_limits(limits)))
    start, end = model.move or (0.0, 1.0)
    asked = Requirements(
        controller="pid",
        goal=BALANCED.name,
        ms=options.ms or USUAL_MS,
        limits=limits,
        safe_output=min(max(0.0, limits[0]), limits[1]),
        operating_input=record.input[0],
        step=end - start,
        noise=model.noise,
        max_noise_gain=None,
        target=target,
        tolerance=options.tolerance or machine.tolerance,
        labels=(record.input_label, record.output_label),
    )
    return Check(
        own_gains=own,
        controller=Controller(*firmware.as_run(gains, period), period),
        metrics=None,
        unmet=[],
        requirements=asked,
        plant=model.plant,
        **told(refusal_of(model)),
        **_NOTHING_TUNED,
    )
