"""How a model family enters the engine."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from plants.record import Record
from tuner.models.description import Description
from tuner.models.estimate import Estimate
from tuner.models.family import Fit
from tuner.models.request import Request
from tuner.models.summary.described import described


def _whole(logs: list[Record], request: Request, closed: bool) -> list[list[Record]]:
    return [logs]


def _likeliest(estimate: Estimate) -> Estimate:
    if not estimate.chosen.family.in_time:
        return estimate
    return replace(estimate, final=estimate.on_every_row(estimate.chosen))


@dataclass(frozen=True)
class Proposal:
    """A family that is fitted from the log alone. Only `suits` and `search` must be given."""

    suits: Callable[[Record, Request], bool]
    """Whether this log's file, or the user, proposes the family."""

    search: Callable[[list[Record], Request, bool], list[Fit]]
    """The search, which returns fits with the likeliest first.

    It takes clean records, the request, and whether their loop was closed.
    """

    stretches: Callable[[list[Record], Request, bool], Iterable[list[Record]]] = _whole
    """The parts of the logs that the family holds for. A later one is tried if a fit is poor."""

    choose: Callable[[Estimate], Estimate] = _likeliest
    """The final choice of a fit, once the bad samples are known. It may search further."""

    describe: Callable[[Estimate], Description] = described

    may_saturate: bool = True
    """Whether a reading that stands still may be at the end of its sensor's range."""


def polished(starts: Iterable[Fit]) -> list[Fit]:
    """The usual search: each start is polished, and the best comes first."""
    fits = (start.family.polish(start.records, start.values) for start in starts)
    return sorted(fits, key=lambda fit: fit.error)
