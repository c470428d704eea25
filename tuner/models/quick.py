"""A quick linear fit, for a question about a log that is asked beside the search for its model."""

from collections.abc import Iterable

from plants.forms import STANDARD, UNSTABLE, Form
from plants.record import Record
from tuner.logs.shorter import condensed, thinned
from tuner.models.families.linear.family import LinearFamily
from tuner.models.family import Fit
from tuner.models.selection import best_of
from tuner.models.starts import Start, start_of

STABLE = STANDARD["ipdt-lag"], STANDARD["sopdt"]
FALLING = UNSTABLE[-1]
"""An unstable structure that, with the two in `STABLE`, comes near most plants.

Each of the three holds a simpler one as its limit.
"""

ANY_STABLE = *STABLE, Form("tf", 2, zeros=1)
"""The stable structures for a quick fit, with one that has a zero.

Without that, an inverse response passes for dead time, and hides how late the input is.
"""

_ROWS = 4000
"""The rows of a quick fit: enough to tell models apart, in a fraction of a second."""


def shortened(record: Record, predicts: bool) -> Record:
    """The rows of a long record that a quick fit needs."""
    return condensed(record, _ROWS) if predicts else thinned(record, _ROWS)


def quick_fit(
    records: list[Record], predicts: bool, structures: Iterable[Form] | None = None
) -> Fit:
    """Fit a few linear structures, and return the best.

    If it `predicts`, they are fitted by one-step prediction error. Only a predictor can follow an
    unstable plant.
    """
    if structures is None:
        structures = (*STABLE, FALLING) if predicts else STABLE
    free = tuple(Start.ANY_PAST if predicts else start_of(r, "auto", False) for r in records)
    families = (LinearFamily(structure, free, predicts=predicts) for structure in structures)
    return best_of([family.search(records) for family in families])
