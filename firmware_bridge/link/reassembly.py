"""Samples put back in order, for a link that may lose, repeat or delay them."""

from firmware_bridge.errors import Interrupted
from firmware_bridge.link.protocol import HISTORY, Sample
from firmware_bridge.messages import option

_ASK_EVERY_S = 0.03
_GIVE_UP_S = 0.2


class Reassembly:
    """Appends samples to `samples` in the order of their counters, from whichever arrives first."""

    def __init__(self, samples: list[Sample]) -> None:
        self._samples = samples
        self._due: int | None = None
        self._made = 0  # One past the last counter that the board is known to have used.
        self._early: dict[int, Sample] = {}
        self._asked: dict[int, float] = {}

    def add(self, counter: int, sample: Sample) -> None:
        if self._due is None:
            self._due = self._made = counter
        self.made(counter + 1)
        if (counter := self._unwrap(counter)) >= self._due:
            self._early[counter] = sample
        while self._due in self._early:
            self._samples.append(self._early.pop(self._due))
            self._asked.pop(self._due, None)
            self._due += 1

    def made(self, counter: int) -> None:
        if self._due is not None:
            self._made = max(self._made, self._unwrap(counter))

    def to_ask_for(self, now: float) -> list[int]:
        """The counters of missing samples. It raises once the board no longer holds one."""
        if self._due is None:
            return []
        if self._made - self._due > HISTORY:
            if now - self._asked.get(self._due, now - 1) > _GIVE_UP_S:
                raise Interrupted(
                    f"Samples were lost. Check the cable, or use a longer {option('period')}."
                )
            return []
        missing = [
            counter
            for counter in range(self._due, self._made)
            if counter not in self._early and now - self._asked.get(counter, now - 1) > _ASK_EVERY_S
        ]
        self._asked.update(dict.fromkeys(missing, now))
        return [counter % 2**16 for counter in missing]

    def _unwrap(self, counter: int) -> int:
        near = self._due or 0
        return near + (counter - near + 2**15) % 2**16 - 2**15
