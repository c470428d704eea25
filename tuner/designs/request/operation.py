"""The operating points to tune at, and the setpoint step to make there."""

from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.messages import option
from plants import heater
from plants.dynamics import Dynamics, OperatingPoint
from tuner.designs.request import defaults
from tuner.designs.request.moves import (
    ONE_WAY,
    Ends,
    check_ceiling,
    linear_move,
    move_on_equations,
    usual_move_on_equations,
)
from tuner.designs.request.operating_points import is_nonlinear, operating_points, setpoints_of
from tuner.errors import InputError
from tuner.results.model import Model
from tuner.results.requirements import Move, Profile, check_limits


class Operation(NamedTuple):
    """The operating points and the setpoint step of a tuning.

    `rows` holds a row of points for each plant, and `between` further points at which only Ms is
    limited. The step starts under `start_input`. With `across`, steps go from each point to the
    next.
    """

    rows: list[list[OperatingPoint]]
    between: list[OperatingPoint]
    step: float
    move: Move | None
    start_input: float
    across: bool

    @property
    def nominal(self) -> OperatingPoint:
        return self.rows[0][len(self.rows[0]) // 2]

    @property
    def ends(self) -> tuple[float, float]:
        """The first and last setpoint: those of the move, or the outermost points, or one step."""
        first, last = self.rows[0][0].output, self.rows[0][-1].output
        if self.move:
            return self.move.start, self.move.end
        return first, last if last != first else first + self.step

    @property
    def points(self) -> list[OperatingPoint]:
        return [point for row in self.rows for point in row]


def operation_of(
    plants: list[Dynamics],
    model: Model | None,
    limits: defaults.Limits,
    ends: Ends,
    setpoints: Any,
    step: float | None,
    operating_input: float | None,
    profile: Profile | None,
    needs_move: bool,
) -> Operation:
    """Choose the operating points and the step, from the user's options and else from the log.

    A controller that `needs_move` gets the logged one on any equations.
    """
    levels, move = setpoints_of(setpoints, operating_input, plants, profile), None
    if setpoints is not None and ends.stated:
        raise InputError(
            f"Give either {option('setpoints')}, or a move with {option('from_')} and "
            f"{option('to')}."
        )
    check_ceiling([*ends, *levels, *(profile.setpoint if profile else ())], model)
    is_heater = isinstance(plants[0], heater.HeaterDynamics)
    if (
        levels
        and plants[0].channels[0] == 1
        and (not is_nonlinear(plants) or (is_heater and not profile))
    ):
        # One controller suits it at every setpoint, so they only mark a move.
        ends, levels = Ends(levels[0] if len(levels) > 1 else None, levels[-1]), []
    if is_heater and ends.start is not None:  # It gets no colder than its room.
        ends = ends._replace(start=max(ends.start, plants[0].plant.ambient))
    if model and model.machine and not (ends.stated or levels) and operating_input is None:
        ends = Ends(None, model.machine.setpoint)
    if plants[0].channels[0] > 1:
        if ends.stated or levels or profile:
            raise InputError(
                f"Several loops each make a {option('step')} in turn. Give that, and no move."
            )
    elif not is_nonlinear(plants):
        operating_points(plants, [], 0.0)  # Only a plant with a gain has levels.
        if ends.stated or not profile:
            move = linear_move(plants[0], ends, step, operating_input, model, limits)
    elif ends.stated:
        if operating_input is not None:
            raise InputError(
                f"The equations say what holds {option('from_')}. Leave "
                f"{option('operating_input')} out."
            )
        move = move_on_equations(plants[0], ends, step, model)
        levels = [move.end]
    elif model and (needs_move or (model.structure in ONE_WAY and not levels)):
        if operating_input is None and (step is None or needs_move):
            move = usual_move_on_equations(plants[0], model, limits)
        if move and step is not None:
            move = move_on_equations(plants[0], Ends(move.start), step, model)
        levels = [move.end] if move else []
    input = move.holding if move else defaults.choose_operating_input(operating_input, limits)
    rows, between = operating_points(plants, levels, input)
    nominal, across = rows[0][len(rows[0]) // 2], len(levels) > 1 and step is None
    if not move:
        size = levels[1] - levels[0] if across else defaults.choose_step(step, nominal, limits)
        check_ceiling([point.output + (step or 0.0) for point in rows[0]], model)
        return Operation(rows, between, size, None, nominal.input, across)
    check_ceiling([move.start, move.end], model)
    size = move.end - move.start if step is None else float(step)
    start = np.clip(plants[0].before(nominal, size).input, *check_limits(limits))
    if operating_input is not None:
        start = operating_input
    return Operation(rows, between, size, move, float(start), False)
