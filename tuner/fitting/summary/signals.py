"""Several inputs and outputs. Each output is fitted by itself, and the models are then joined."""

from dataclasses import replace

import msgspec

from plants.logs.record import Record, Signal
from tuner.fitting.estimate import Estimate
from tuner.fitting.linear.family import LinearFamily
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
    main, others[place] = others[place], Signal(drive, record.input, "input")
    labels = main.name, output
    return replace(
        record, input=main.values, input_before=None, others=tuple(others), labels=labels
    )


def joined(first: Record, estimates: list[Estimate], models: list[Model]) -> Model:
    """The first output's model, with a link from every signal that counts to every output."""
    found = []
    for estimate, model in zip(estimates, models, strict=True):
        fit, record = estimate.final, estimate.records[0]
        paths = fit.family.paths(fit.values) if isinstance(fit.family, LinearFamily) else {}
        names = {index: record.others[index].name for index in paths}
        plants = {names[index]: StoredPlant.of(names[index], p) for index, p in paths.items()}
        found.append((record.labels[1], {record.labels[0]: model.plant} | plants))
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
            notices.append(msgspec.structs.replace(flaw, message=f"{output}: {flaw.message}"))
    return msgspec.structs.replace(
        main,
        links=[
            [Link(y, *signal, plants.get(signal[0])) for signal in signals] for y, plants in found
        ],
        **told(*notices),
        records=[record for model in models for record in model.records],
    )
