"""Whether several logs are of one machine: by what their files say, and by how they respond."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from plants.linear import LinearPlant
from plants.record import Record
from tuner.errors import LogError
from tuner.logs.names import words
from tuner.models.crossover import band
from tuner.models.family import Fit
from tuner.models.noise import is_white
from tuner.models.quick import quick_fit
from tuner.models.selection import input_matters

_UNNAMED = {"input", "output", "column", "rebuilt"}
"""The first word of a label that says nothing of its signal."""

_FITS_ALONE = 80.0
"""The fit, in percent, at which a record's own simulation is taken to show its plant."""

_BETTER_ALONE = {False: 2.0, True: 1.1}
"""By how much a record's own model must beat the shared one, by whether they predict."""

_ANOTHER_MACHINE = np.log(1.9)
"""Plants that differ more than this, in gain or in radians, are not tuned as one."""

_REMEDY = "Give only the logs of one machine."


def require_one_machine(records: list[Record]) -> None:
    """Raise a LogError if two files name different firmware, parts or signals."""
    for one, other in combinations(records, 2):
        both = f"{one.source} and {other.source} are not of one machine"
        machines = [each.machine for each in (one, other) if each.machine]
        if len(machines) == 1 and machines[0].is_heater and machines[0].target:
            raise LogError(f"{both}: only one is a log of {machines[0].target}. {_REMEDY}")
        if one.machine and other.machine:
            for kind, first, second in (
                ("firmware", one.machine.target, other.machine.target),
                ("part", one.machine.part, other.machine.part),
            ):
                if first and second and first != second:
                    raise LogError(
                        f"{both}: the {kind} is {first} in one, and {second} in the other. "
                        f"{_REMEDY}"
                    )
            continue  # A firmware labels one signal differently in each of its formats.
        for first, second in zip(one.labels, other.labels, strict=True):
            if not _same_signal(first, second):
                raise LogError(
                    f"{both}: one has {first} where the other has {second}. {_REMEDY} If these "
                    "are the same signal in the same units, give their columns the same name."
                )


def _same_signal(one: str, other: str) -> bool:
    """Whether one label abbreviates the other, as "temp" does "Temperature (°C)"."""
    shorter, longer = sorted((words(one), words(other)), key=len)
    if not shorter or {shorter[0], longer[0]} & _UNNAMED:
        return True
    return all(any(a.startswith(b) or b.startswith(a) for b in longer) for a in shorter)


def own_plant(record: Record, error: float, predicts: bool) -> LinearPlant | None:
    """The plant that a record shows by itself, if that clearly beats a model with this `error`."""
    alone = quick_fit([record], predicts)
    shows = input_matters(alone) if predicts else alone.fit_percent > _FITS_ALONE or is_white(alone)
    return alone.plant if shows and error > _BETTER_ALONE[predicts] * alone.error else None


def own_plants(fit: Fit) -> dict[int, LinearPlant]:
    """Return the own plant of each record that the shared model does not explain, by index."""
    if len(fit.records) < 2 or is_white(fit):
        return {}
    found = {}
    for place, (record, errors) in enumerate(
        zip(fit.records, fit.by_record(fit.errors), strict=True)
    ):
        if plant := own_plant(record, float(np.sqrt(np.mean(errors**2))), fit.family.predicts):
            found[place] = plant
    return found


def are_apart(one: LinearPlant, other: LinearPlant, step: float) -> bool:
    """Return whether two plants differ grossly at or below the lower of their crossovers."""
    crossover = min(band(plant, step)[0] for plant in (one, other))
    gaps = one.deviation(other, crossover * np.array([1 / 3, 1]))
    return bool(np.abs(gaps).max() > _ANOTHER_MACHINE)


def why_not_one_machine(fit: Fit, own: dict[int, LinearPlant]) -> Iterator[str]:
    """Yield a refusal for each pair of records whose plants differ grossly.

    `own` is from `own_plants`. The shared model stands for each record that it explains.
    """
    plants = [(record, own.get(place, fit.plant)) for place, record in enumerate(fit.records)]
    for (one, first), (other, second) in combinations(plants, 2):
        if are_apart(first, second, max(one.step, other.step)):
            both = f"{one.source} and {other.source}"
            if one.source == other.source:
                both = f"the runs from lines {one.lines[0]} and {other.lines[0]} of {one.source}"
            yield (
                f"No one model explains both {both}, though each has a "
                "model of its own. They are of different machines, or in different units, or the "
                "machine changed between them. Fit each by itself. For gains that suit them all, "
                "tune on those models together."
            )
