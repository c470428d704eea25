"""How a result shows itself at a prompt and in a notebook."""

from typing import Any

from msgspec import Struct

from tuner.results.presenter import presenter


class Shown(Struct, frozen=True):
    """A base for results that plot themselves, and print as a summary at a prompt or in Jupyter."""

    def plot(self, ax: Any = None) -> Any:
        """Plot a model's output over its first log, or a design's response to a setpoint step.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, or a pair of them, optional
            Where to draw. The default is the current axes. Given a pair, it draws the plant's input
            on the second.

        Returns
        -------
        matplotlib.axes.Axes, or a pair of them
            The axes that were drawn on.
        """
        return presenter().plot(self, ax)

    def __repr__(self) -> str:
        return presenter().summary_text(self)

    def _repr_html_(self) -> str:
        return presenter().summary_html(self)
