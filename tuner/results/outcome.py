"""What came of tuning one machine among many: a row of their table."""

from typing import Literal

from msgspec import Struct

FILE = "outcome.json"


class MachineOutcome(Struct, frozen=True, kw_only=True):
    """One machine's verdict, with the gains and figures of any design that is handed over.

    `verdict` is a grade, or "failed" where no safe gains meet the requirements. `status` is the
    machine's own exit status. `request` is a digest of its logs and of all else that was asked.
    """

    format: Literal[1] = 1
    machine: str
    request: str
    verdict: str
    status: int
    message: str
    gains: dict[str, float] = {}
    settling_time: float | None = None
    overshoot_percent: float | None = None
    ms: float | None = None
