"""The limits on the crossover, and where a structure is to work if the user does not say."""

from typing import Any

import numpy as np

from plants import catalog
from tuner.designs.base.structure import Structure
from tuner.designs.request.moves import Ends
from tuner.results.model import Model

CROSSOVER_SLACK = 0.03


def crossover_limits(hertz: float | None) -> dict[str, Any]:
    if hertz is None:
        return {}
    return {"min_crossover": hertz, "max_crossover": (1 + CROSSOVER_SLACK) * hertz}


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
    return ends, None
