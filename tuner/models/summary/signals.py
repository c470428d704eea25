"""Several inputs and outputs. Each output has its own model, and those are joined by links."""

from dataclasses import replace

import msgspec
import numpy as np

from plants.linear import LinearPlant
from plants.record import OtherColumn, Record
from tuner.models.crossover import band
from tuner.models.estimate import Estimate
from tuner.models.families.linear.family import paths_of
from tuner.models.family import Fit
from tuner.models.limits import CONFIDENCE
from tuner.notices import only, told
from tuner.results.model import Link, Model
from tuner.results.plant import StoredPlant


def each_driving(records: list[Record], output: int) -> list[Record]:
    """The records of an output, with the input of the same number as their main one."""
    others = records[0].others
    if not (0 < output <= len(others) and others[output - 1].role == "input"):
        return records
    return [_swapped(record, output - 1) for record in records]


def _swapped(record: Record, place: int) -> Record:
    others, (drive, output) = list(record.others), record.labels
    main, others[place] = others[place], OtherColumn(drive, record.input, "input")
    labels = main.name, output
    return replace(
        record, input=main.values, input_before=None, others=tuple(others), labels=labels
    )


def joined(first: Record, estimates: list[Estimate], models: list[Model]) -> Model:
    """The first output's model, with a link from every signal that counts to every output."""
    found = []
    for estimate, model in zip(estimates, models, strict=True):
        fit, record = estimate.final, estimate.records[0]
        plants = {record.labels[0]: [model.plant, *model.rivals]}
        for index, plant in paths_of(fit).items():
            name = record.others[index].name
            rivals = _rivals(estimate.chosen if estimate.chosen.family.predicts else fit, index)
            plants[name] = [StoredPlant.of(*pair) for pair in ((name, plant), *rivals.items())]
        found.append((record.labels[1], plants))
    signals = [(first.labels[0], False)] + [
        (other.name, other.role != "input")
        for other in first.others
        if other.role != "spare" or any(other.name in plants for _, plants in found)
    ]
    main, *rest = models
    if len(signals) == 1 and not rest:
        return main
    notices = list(main.notices)
    for (output, _), model in zip(found[1:], rest, strict=True):
        notices += only("note", model.notices)
        for flaw in only("warning", model.notices):
            notices.append(flaw.saying(f"{output}: {flaw.text}"))
    spans = {other.name: float(np.ptp(other.values)) for other in first.others}
    spans[first.labels[0]] = main.input_range[1] - main.input_range[0]
    return msgspec.structs.replace(
        main,
        links=[
            [_link(output, *signal, plants, model, spans) for signal in signals]
            for (output, plants), model in zip(found, models, strict=True)
        ],
        **told(*notices),
        records=[record for model in models for record in model.records],
    )


def _link(
    output: str,
    signal: str,
    disturbs: bool,
    plants: dict[str, list[StoredPlant]],
    model: Model,
    spans: dict[str, float],
) -> Link:
    own = plants.get(signal, [])
    return Link(
        output, signal, disturbs, next(iter(own), None), own[1:], model.noise, spans[signal]
    )


def _rivals(fit: Fit, signal: int) -> dict[str, LinearPlant]:
    """Return the transfer functions from one further signal at the edges of the fit's 99% region.

    They are those of most gain, least gain and most lag near the crossover.
    """
    if (plant := paths_of(fit).get(signal)) is None:
        return {}
    at, (low, high) = band(plant, fit.step)[:1], fit.family.bounds(len(fit.values))
    nudged = (paths_of(fit.at(fit.values + change))[signal] for change in np.diag(fit.nudges))
    slopes = np.array([other.deviation(plant, at)[0] for other in nudged]) / fit.nudges
    rivals = {}
    for way, weights in (
        ("most gain", slopes.real),
        ("least gain", -slopes.real),
        ("most lag", -slopes.imag),
    ):
        direction = fit.spectrum.covariance @ weights
        if (variance := weights @ direction) > 0:
            step = direction * min(fit.spectrum.margin(weights, CONFIDENCE), 0.5) / variance
            least = np.where(low == 0, fit.values / 5, low)  # No lag may vanish.
            edge = paths_of(fit.at(np.clip(fit.values + step, least, high))).get(signal)
            if edge and edge.direction == plant.direction:
                rivals[way] = edge
    return rivals
