"""Conversion to and from python-control, which takes seconds to import and so is loaded late."""

from typing import Any

import numpy as np

from plants.errors import PlantError
from plants.linear import LinearPlant
from plants.realisation import on_one_state
from plants.sampling import SampledPlant, sample


def is_nonlinear(system: Any) -> bool:
    import control

    return isinstance(system, control.NonlinearIOSystem) and not isinstance(system, control.LTI)


def has_several_signals(system: Any) -> bool:
    import control

    return isinstance(system, control.TransferFunction | control.StateSpace) and not system.issiso()


def links_of(system: Any, delays: list[list[float]]) -> list[list[LinearPlant | None]]:
    """Split a system with several signals into single transfer functions, by output and by input.

    Each keeps only the modes that its own input moves and its own output sees.
    """
    import control

    def link(output: int, input: int) -> LinearPlant | None:
        own = control.tf(system[output, input])
        return from_control(own.minreal(), delays[output][input]) if own.num[0][0].any() else None

    return [[link(i, j) for j in range(system.ninputs)] for i in range(system.noutputs)]


def from_control(system: Any, delay: float = 0.0) -> LinearPlant:
    import control

    if not isinstance(system, control.TransferFunction | control.StateSpace):
        raise PlantError(
            f"A {type(system).__name__} is not a plant. Give a python-control transfer function "
            "or state space, an nlsys, a fitted model, or text such as 'exp(-0.5*s)/(s+1)^3'."
        )
    period = float(system.dt) if system.dt else None
    if isinstance(system, control.TransferFunction):
        plant = LinearPlant.from_polynomials(system.num[0][0], system.den[0][0], delay, period)
    else:
        a, b, c = (np.array(part, float) for part in (system.A, system.B, system.C))
        plant = (
            LinearPlant(a, b[:, 0], c[0], float(system.D[0, 0]), delay, period).pruned().balanced()
        )
    if system.dt is True or (system.dt is None and plant.order):
        raise PlantError(
            f"The plant's dt is {system.dt}, which leaves its time scale open. "
            "Set dt to 0 for continuous time, or to the period in seconds."
        )
    return plant


def to_control(plant: LinearPlant) -> Any:
    """Convert a plant to python-control, without its dead time, for which that has no type."""
    import control

    if plant.period is None:
        return control.tf(*plant.polynomials, 0)
    return control.ss(plant.a, plant.b[:, None], plant.c[None], plant.d, plant.period)


def sampled_to_control(plant: SampledPlant) -> Any:
    """A discrete state space that holds the dead time exactly, as a state per period."""
    import control

    _check_delay_states(plant.delay)
    order = len(plant.matrix) - 1
    size = order + 1 + plant.delay
    # The columns are x, y, the inputs in transit from oldest to newest, and the input.
    update = np.eye(size, size + 1, k=1)
    update[: order + 1] = 0.0
    update[: order + 1, [*range(order), order + 1]] = plant.matrix
    return control.ss(update[:, :-1], update[:, -1:], np.eye(1, size, order), 0, plant.period)


def column(plants: list[LinearPlant], period: float | None) -> Any:
    """One state space from one input to each plant's output. A pole that they share is in it once.

    Dead times are left out, unless it is sampled at a `period`.
    """
    import control

    alike = on_one_state(plants)
    if period is None:
        a, b = alike[0].a, alike[0].b[:, None]
        return control.ss(a, b, [each.c for each in alike], [[each.d] for each in alike], 0)
    sampled = [sample(each, period) for each in alike]
    # The columns are x, then each output, then the input.
    update = np.vstack([sampled[0].matrix[:-1], *(each.matrix[-1] for each in sampled)])
    order, outputs = alike[0].order, len(alike)
    a = np.hstack([update[:, :-1], np.zeros((order + outputs, outputs))])
    core = control.ss(a, update[:, -1:], np.eye(outputs, order + outputs, order), 0, period)
    least = min(each.delay for each in sampled)
    later = control.append(*(_delay_line(each.delay - least, period) for each in sampled))
    return later * core * _delay_line(least, period)


def _delay_line(periods: int, period: float) -> Any:
    import control

    _check_delay_states(periods)
    shift = np.eye(periods + 1, k=1)
    a, b = shift[:-1, :-1], shift[:-1, -1:]
    return control.ss(a, b, np.eye(1, periods), float(periods == 0), period)


def _check_delay_states(periods: int) -> None:
    if periods > 5000:
        raise PlantError(f"A dead time of {periods} states is too many. Use a longer period.")


def matrix(rows: list[list[Any]]) -> Any:
    """Join single systems, with a row for each output, into one. None stands for no effect."""
    import control

    parts = [(i, j, part) for i, row in enumerate(rows) for j, part in enumerate(row) if part]
    if len(rows) == len(rows[0]) == 1:
        return rows[0][0]
    if isinstance(parts[0][2], control.TransferFunction):
        return control.combine_tf([[part or control.tf(0, 1, 0) for part in row] for row in rows])
    outputs, inputs, systems = map(list, zip(*parts, strict=True))
    every = control.append(*systems)
    sums, copies = np.eye(len(rows))[:, outputs], np.eye(len(rows[0]))[inputs]
    return control.ss(every.A, every.B @ copies, sums @ every.C, sums @ every.D @ copies, every.dt)
