"""The line to a rig: a serial port, a web address, or an emulated rig's link."""

from collections.abc import Callable
from contextlib import ExitStack, closing
from typing import Any

from firmware_bridge.link.ports import SerialPort
from tuner.rigs.emulation import Emulated


class RigPort:
    """Opens the link to a rig when it is first needed, and keeps it open until `close`.

    Opening a serial port again would restart the machine.
    """

    def __init__(self, address: str | Emulated, baud: int) -> None:
        self._address, self.baud = address, baud
        self._opened = ExitStack()
        self._link: Any = None

    def link(self, opener: Callable[[str], Any] | None = None) -> Any:
        """Return the open link. An address is a serial port, unless an `opener` is given for it."""
        address = self._address
        if isinstance(address, Emulated):
            return address.link
        if self._link is None:
            link = opener(address) if opener else SerialPort(address, self.baud)
            self._link = self._opened.enter_context(closing(link))
        return self._link

    def close(self) -> None:
        """Release the link. An emulated rig's stays open, since its owner closes it."""
        self._link = None
        self._opened.close()
