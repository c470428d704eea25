"""Journaling each run as it happens, and replaying the earlier ones when a command resumes."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Generic, TypeVar

from firmware_bridge.laws.pid import Gains
from firmware_bridge.messages import option
from hil.errors import JournalError
from hil.journal import Journal
from hil.runs import BoardRun, LawData, StockRun

Recorded = TypeVar("Recorded", BoardRun, StockRun)


class Recorder(Generic[Recorded]):
    """Records one rig's runs, which are of one `kind`, in a journal.

    `earlier` holds the journal's runs that are still to be replayed. Each write is made inside
    `attended`, since a loop may be running and a disk may stall.
    """

    def __init__(
        self,
        journal: Journal,
        kind: type[Recorded],
        attended: Callable[[], AbstractContextManager[object]] = nullcontext,
    ) -> None:
        self._journal, self._attended = journal, attended
        self._kind: type[Recorded] = kind
        self.earlier = list(journal.earlier)

    def replay(self, is_trial: bool) -> Recorded | None:
        """Return the journal's next run, or None if the next must be run on the rig."""
        if not self.earlier:
            return None
        run = self.earlier.pop(0)
        if not isinstance(run, self._kind) or run.is_trial != is_trial:
            raise JournalError(
                f"Experiment {run.number} in {self._journal.path} is not the one that comes next. "
                f"Move the journal away, or choose another {option('out')}."
            )
        return run

    def record(
        self,
        experiment: Callable[[int], Recorded],
        broken: Callable[[int, str], Recorded],
        retries: Callable[[BaseException], bool] = lambda _: False,
        gains: Gains | None = None,
        law_data: LawData | None = None,
    ) -> Recorded:
        """Run an `experiment`, which is given its number, and journal its start and its end.

        If it raises, `broken` is given the number and the reason. It must leave the rig safe, and
        return the run so far. The error is then raised, unless `retries` accepts it.
        """
        while True:
            with self._attended():
                number = self._journal.started(gains, law_data)
            try:
                run = experiment(number)
            except BaseException as error:
                self._journal.ended(broken(number, str(error) or "It was interrupted."))
                if not retries(error):
                    raise
            else:
                with self._attended():
                    self._journal.ended(run)
                return run
