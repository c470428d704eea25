"""What a structure is asked to include, and where it is to work if the user does not say."""

from typing import Any

import numpy as np

from plants import catalog
from tuner.designs.base.structure import Structure
from tuner.designs.request.moves import Ends
from tuner.errors import InputError, above
from tuner.results.model import Model
from tuner.results.requirements import Shape

CROSSOVER_SLACK = 0.03


def asked_shape(feedforward: bool, notch: Any, outer_period: float | None) -> Shape:
    shape: Shape = {"feedforward": 1} if feedforward else {}
    if given := [] if notch is None else np.ravel(np.array(notch, object)).tolist():
        shape["notch"] = [] if given == ["auto"] else sorted(map(_hertz, given))
    if outer_period is not None:
        shape["outer_period"] = above("--outer-period", outer_period, 0)
    return shape


def _hertz(given: Any) -> float:
    try:
        hertz = float(given)
    except (TypeError, ValueError):
        raise InputError(f"--notch is {given!r}. Give auto alone, or frequencies in Hz.") from None
    return above("--notch", hertz, 0)


def crossover_limits(hertz: float | None) -> dict[str, Any]:
    if hertz is None:
        return {}
    least = above("--crossover", hertz, 0)
    return {"min_crossover": least, "max_crossover": (1 + CROSSOVER_SLACK) * least}


def usual_levels(
    structure: Structure, model: Model | None, ends: Ends, setpoints: Any
) -> tuple[Ends, Any]:
    """Return the move's ends and the setpoints, with the defaults that the structure needs.

    These come from the log. A model with equations is tuned on them once it has a move or
    setpoints.
    """
    has_equations = model is not None and model.structure in catalog.FILES
    if setpoints is not None:
        return ends, setpoints
    if structure.levels and ends.stated:
        logged = (model and model.move) or (None, None)
        both = [usual if end is None else end for end, usual in zip(ends, logged, strict=True)]
        return (ends, None) if None in both else (Ends(), both)
    if model and has_equations and structure.levels:
        outputs = [value for record in model.records for value in record.model]
        shares = np.linspace(0.15, 0.85, structure.levels)
        return ends, [float(f"{level:.3g}") for level in min(outputs) + shares * np.ptp(outputs)]
    if model and model.move and has_equations and structure.follows and not ends.stated:
        return Ends(*model.move), None
    return ends, None
