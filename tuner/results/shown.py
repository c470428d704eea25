"""How a result shows itself at a prompt and in a notebook."""

from typing import Any

from msgspec import Struct

from tuner.results.presenter import presenter


class Shown(Struct, frozen=True):
    def plot(self, ax: Any = None) -> Any:
        """A model over its log, or a controller's setpoint step. Returns the Matplotlib axes.

        Given two axes, it draws the plant's input on the second.
        """
        return presenter().plot(self, ax)

    def __repr__(self) -> str:
        return presenter().summary_text(self)

    def _repr_html_(self) -> str:
        return presenter().summary_html(self)
