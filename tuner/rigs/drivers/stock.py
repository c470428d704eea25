"""The driver for rigs whose firmware runs a loop of its own."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

from firmware_bridge.link.stock.firmware import Firmware
from firmware_bridge.messages import option
from hil.stock.custody import Custody
from tuner.designs.base.lookup import names_plain_pid
from tuner.errors import InputError
from tuner.results.design import Design
from tuner.rigs.drivers.driver import Driver
from tuner.rigs.drivers.port import RigPort
from tuner.rigs.jobs.stock import StockJob
from tuner.rigs.request import RigRequest, Setup


class StockDriver(Driver):
    """Drives a `Firmware`, which `greet` makes from the port, with one `kind` of job.

    Each command greets the firmware afresh, since the user may have restarted it.
    """

    def __init__(
        self, setup: Setup, port: RigPort, greet: Callable[[], Firmware], kind: type[StockJob]
    ) -> None:
        super().__init__(setup, port)
        if setup.setpoint is None:
            raise InputError(
                f"The firmware's own loop runs each experiment, so it needs {option('setpoint')}."
            )
        if setup.limits:
            raise InputError(f"The firmware has its own limits. Leave {option('limits')} out.")
        kind.check_setup(setup)
        self._greet, self._kind = greet, kind

    @contextmanager
    def job(self, request: RigRequest) -> Iterator[StockJob]:
        """As for any driver. On every way out, each of the firmware's settings is restored too."""
        _refuse_unusable(request)
        setup, firmware = self.setup, self._greet()
        about = {"firmware": firmware.target, "part": firmware.part, "loop": setup.loop}
        where = {"setpoint": setup.setpoint, "safe_range": setup.safe_range}
        purpose = request.purpose | about | where | {"current": request.current}
        with self._journaled(purpose, resume=request.command == "tune") as journal:
            custody: Custody[Any] = Custody(firmware, journal, setup.audience)
            with custody.taken():
                yield self._kind(custody, setup, request)

    def explore(self, design: Design, duration: float | None, scope: dict[str, Any]) -> NoReturn:
        raise InputError(
            f"That {option('board')} takes only rig identify, try and tune. Explore the design on "
            f"its model, without {option('port')}."
        )


def _refuse_unusable(request: RigRequest) -> None:
    """Raise `InputError` for an option that a firmware's own loop cannot follow."""
    asked = request.asked
    if request.signal not in ("auto", "step"):
        raise InputError(f"A firmware's own loop takes only steps. Leave {option('signal')} out.")
    if request.command == "try" and asked:
        raise InputError(f"A trial runs the design as it is. Leave {option(min(asked))} out.")
    if request.is_direct:
        raise InputError(
            f"A search with no model needs our own board. Leave {option('optimizer')} out."
        )
    if not names_plain_pid(asked.get("controller", "pid")):
        raise InputError(
            f"The firmware runs its own PID. Give {option('controller', 'p')}, pi, pd or pid."
        )
