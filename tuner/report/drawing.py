"""What all figures share: the look, and the way into the page."""

import base64
import io
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

OURS, MUTED, DATA, BAD = "#1459b3", "#9db8dc", "#4a4f57", "#c62828"
RULE_COLOURS = ("#e08a00", "#2e8b57", "#9152b0")
HALF = 4.7, 4.3
"""The size of a half-width figure, in inches.

Two lie side by side on a screen or on paper, and one can be read on a phone.
"""

_STYLE = {
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "figure.constrained_layout.use": True,
    "font.size": 9,
    "grid.color": "#e6e8eb",
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "svg.hashsalt": "loop-tuner",  # The same result gives the same file.
    "text.parse_math": False,  # A column's name is text, whatever signs it holds.
}

_ONE_AT_A_TIME = threading.RLock()  # Matplotlib's settings are shared by every thread.


@contextmanager
def style() -> Iterator[None]:
    settings: Any = {**mpl.rcParamsDefault, **_STYLE}
    with _ONE_AT_A_TIME, mpl.rc_context(settings), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def embedded(figure: Figure) -> str:
    """Return the figure as an SVG data URL.

    As an image, it can neither run scripts nor clash with another figure's ids.
    """
    svg = io.BytesIO()
    figure.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
