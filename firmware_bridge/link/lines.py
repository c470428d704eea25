"""Lines of text over a port."""

from firmware_bridge.link.ports import Port
from firmware_bridge.messages import option

_LONGEST = 4096


class Lines:
    def __init__(self, port: Port) -> None:
        self.port, self._unread = port, b""

    def send(self, line: str) -> None:
        self.port.write(line.encode("ascii") + b"\n")

    def next(self, until: float) -> str | None:
        """The next line, or None if no whole line has come by `until` on the port's clock."""
        while b"\n" not in self._unread:
            if self.port.now() > until:
                return None
            self._unread = self._unread[-_LONGEST:] + self.port.read()
        line, _, self._unread = self._unread.partition(b"\n")
        return line.decode("ascii", "replace").strip()

    def within(self, seconds: float) -> str | None:
        return self.next(self.port.now() + seconds)

    def during(self, seconds: float) -> list[str]:
        """Every line that comes in this time."""
        until = self.port.now() + seconds
        return list(iter(lambda: self.next(until), None))

    def quoted(self, last: str) -> str:
        """Describe what an unknown device has sent, for an error message.

        `last` is its last whole line.
        """
        text = last or self._unread.decode("ascii", "replace").strip()
        if not text:
            return "says nothing"
        if sum(sign.isascii() and sign.isprintable() for sign in text) < 0.7 * len(text):
            return f"sends only noise, as it does at the wrong {option('baud')}"
        return f"says {text[:60]!r}"
