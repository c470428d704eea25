"""How a result shows itself at a prompt and in a notebook."""

from types import ModuleType
from typing import Any

from msgspec import Struct


class Shown(Struct, frozen=True):
    def plot(self, ax: Any = None) -> Any:
        """A model over its log, or a controller's setpoint step. Returns the Matplotlib axes.

        Given two axes, it draws the plant's input on the second.
        """
        return self._shown().plot(self, ax)

    def __repr__(self) -> str:
        return self._shown().summary_text(self)

    def _repr_html_(self) -> str:
        return self._shown().summary_html(self)

    def _shown(self) -> ModuleType:
        """Results lie below the code that simulates and draws them, so it loads only now."""
        import tuner.notebook

        return tuner.notebook
