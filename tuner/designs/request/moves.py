"""The setpoint move to tune for, in the output's own units, and the inputs that hold its ends."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants import catalog, heater
from plants.dynamics import Dynamics
from plants.errors import PlantError
from plants.friction import MotorDynamics
from tuner.designs.request import defaults
from tuner.errors import InputError, finite
from tuner.notices import Notice, note, warning
from tuner.results.model import Model
from tuner.results.requirements import Move, check_limits

ROOM = 0.1
"""The share of the input's range that a move which the user did not name leaves to act in."""

ONE_WAY = (*catalog.NEVER_LINEAR, heater.NAME)
"""Models that are always tuned on their equations, and for which only inputs of 0 or more count."""


class Ends(NamedTuple):
    """The start and the end of a move. Each is None unless the user or their firmware gave it."""

    start: float | None = None
    end: float | None = None

    @property
    def stated(self) -> bool:
        return self != (None, None)


def move_on_equations(plant: Any, ends: Ends, step: float | None, model: Model | None) -> Move:
    """Return the stated move on a nonlinear plant, with any missing end taken from the log."""
    start, end = _completed(ends, step, (model and model.move) or (None, None))
    return Move(start, end, plant.holding(end).input, True)


def usual_move_on_equations(plant: Any, model: Model, limits: defaults.Limits) -> Move | None:
    """Return the logged move on a nonlinear plant, cut back to what the drive can hold, or None.

    The end keeps the share ROOM of the drive's range in reserve.
    """
    low, high = check_limits(limits)
    if model.structure in ONE_WAY:
        low, high = max(low, 0.0), max(high, 0.0)
    if not model.move or low == high:
        return None
    start, end = (
        _nearest_held(plant, level, low + room, high - room)
        for level, room in zip(model.move, (0.0, ROOM * (high - low)), strict=True)
    )
    return Move(start, end, plant.holding(end).input, False) if start != end else None


def _nearest_held(plant: Any, level: float, low: float, high: float) -> float:
    """Return the output nearest to a level that an input from `low` to `high` holds.

    A plant that has no rest under those two, such as a position, is left at the level.
    """
    try:
        return float(np.clip(level, *sorted(plant.under(input).output for input in (low, high))))
    except PlantError:
        return level


class Levels(NamedTuple):
    """A linear plant with one known steady state, which ties it to absolute inputs and outputs.

    Only a self-regulating plant needs another input to hold another output.
    """

    plant: Dynamics
    input: float
    output: float

    @classmethod
    def of(cls, plant: Dynamics, model: Model | None) -> "Levels":
        if not model:
            return cls(plant, 0.0, 0.0)
        # Without a `rest`, as from a frequency response, its first row stands in.
        return cls(plant, *model.rest or (model.records[0].input[0], model.records[0].model[0]))

    def input_for(self, output: float) -> float:
        return self.plant.under(self.input).input_after(output - self.output)

    def output_under(self, input: float) -> float:
        point, known = self.plant.under(input), self.plant.under(self.input)
        if isinstance(self.plant, MotorDynamics):
            return self.output + self.plant.speed(point) - self.plant.speed(known)
        return float(self.output + self.plant.plant.gain * (point.drive - known.drive))

    def nearest(self, output: float, low: float, high: float) -> float:
        """Return the output nearest to this one that an input from `low` to `high` can hold."""
        input = self.input_for(output)
        return output if low <= input <= high else self.output_under(min(max(input, low), high))


def linear_move(
    plant: Dynamics,
    ends: Ends,
    step: float | None,
    given_input: float | None,
    model: Model | None,
    limits: defaults.Limits,
) -> Move | None:
    """Return the move to tune for on a linear plant: the stated one, or else one from the log.

    It is None where nothing ties the plant to the output's absolute values, or asks for them.
    """
    logged, (low, high) = model.move if model else None, check_limits(limits)
    if not (ends.stated or logged or given_input in (low, high)):
        return None
    input = defaults.choose_operating_input(given_input, limits, at_limit=True)
    levels_off = not (plant.plant.integrators or plant.plant.growth)
    levels = Levels.of(plant, model)
    if given_input is None and isinstance(plant, MotorDynamics) and low < levels.input < high:
        input = levels.input  # A steady load decides on which side of a dead band it works.
    if given_input is not None and levels_off and ends.start is None and step is None:
        ends = ends._replace(start=levels.output_under(input) if ends.stated else None)
    if ends.stated:
        start, end = _completed(ends, step, logged or (levels.output, None))
        if given_input is not None or not levels_off:
            levels = Levels(plant, input, start)
        move = Move(start, end, levels.input_for(end), True)
        _check_reach(move, levels.input_for(start), limits)
        return move

    start, end = logged or (0.0, 0.0)
    if levels_off and given_input is None:
        room = ROOM * (high - low) if limits else 0.0
        first, last = levels.nearest(start, low, high), levels.nearest(end, low + room, high - room)
        if step is None and 0.05 < (last - first) / (end - start) <= 1:
            return Move(first, last, levels.input_for(last), False)
        input = levels.input_for(levels.nearest((start + end) / 2, low + room, high - room))
    size = defaults.choose_step(step, origin := plant.under(input), limits)
    if step is None and logged:
        if levels_off or plant.plant.growth:
            size = math.copysign(min(abs(size), abs(end - start) / 2), size)
        else:  # A test's travel may end at a stop, so half of it leaves room to overshoot.
            size = (end - start) / (1 if model and model.move_is_step else 2)
    start = levels.output_under(input) if levels_off else start
    return Move(start, start + size, origin.input_after(size), False)


def check_ceiling(levels: Iterable[float | None], model: Model | None) -> None:
    """Raise InputError if a setpoint reaches the output at which the firmware shuts down."""
    ceiling = model.machine.max_output if model and model.machine else None
    highest = max((level for level in levels if level is not None), default=-math.inf)
    if ceiling is not None and highest >= ceiling:
        raise InputError(
            f"The move reaches {highest:g}, and the log's max_temp is {ceiling:g}, at which the "
            "firmware shuts down. Keep the move below that."
        )


def about_move(move: Move | None, start_input: float, model: Model | None) -> list[Notice]:
    """Return a note of the steady state assumed for a stated move, or a warning if unlogged."""
    if not (move and move.stated):
        return []
    if not model:
        text = (
            f"The plant is taken to rest at {move.start:g} under an input of {start_input:.4g}; "
            f"{option('operating_input')} changes that."
        )
        return [note("start-input", text, input=start_input)]
    outputs = [value for record in model.records for value in record.output]
    (least, most), slack = (min(outputs), max(outputs)), 0.1 * np.ptp(outputs)
    if least - slack <= move.end <= most + slack:
        return []
    text = (
        f"The log runs from {least:.4g} to {most:.4g}, and shows nothing of the plant at "
        f"{move.end:g}. Try the gains there with care, or log that move."
    )
    return [warning("beyond-the-log", text)]


def _completed(ends: Ends, step: float | None, usual: tuple[Any, Any]) -> tuple[float, float]:
    start, end = ends
    if step is not None:
        if start is not None and end is not None:
            raise InputError(
                f"{option('from_')} and {option('to')} make the step. Leave {option('step')} out."
            )
        size = finite(option("step"), step)
        start, end = (start, start + size) if start is not None else ((end or 0.0) - size, end)
    start, end = usual[0] if start is None else start, usual[1] if end is None else end
    if start is None or end is None:
        raise InputError(
            f"Nothing says where the move starts or ends. Give {option('from_')} and "
            f"{option('to')}."
        )
    if start == end:
        raise InputError(
            f"The move starts and ends at {end:g}. Change {option('from_')} or {option('to')}."
        )
    return start, end


def _check_reach(move: Move, start_input: float, limits: defaults.Limits) -> None:
    """Raise InputError unless inputs within the limits can hold both ends of the move.

    The start may lie a little beyond them: a cold heater's does, on a model fitted when hot.
    """
    low, high = check_limits(limits)
    slack = 0.25 * (high - low)
    for flag, level, input, held in (
        (option("to"), move.end, move.holding, low < move.holding < high),
        (option("from_"), move.start, start_input, low - slack <= start_input <= high + slack),
    ):
        if not held:
            raise InputError(
                f"{flag} {level:g} needs a steady input of {input:.4g}, which the limits of "
                f"{low:g} to {high:g} leave no room for. Choose one that the plant can hold."
            )
