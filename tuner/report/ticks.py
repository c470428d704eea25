"""Labels for logarithmic axes. Matplotlib's own need math text, which our style turns off."""

from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter


def label_plainly(*axes: Axis) -> None:
    for axis in axes:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())


def label_time(axis: Axis) -> None:
    """Label a time axis in seconds, or in ms or µs where zeros would run the ticks together."""
    span = axis.get_data_interval()[1]
    scale, unit = (1e6, "µs") if span < 1e-3 else (1e3, "ms") if span < 0.1 else (1, "s")
    axis.set_label_text(f"time ({unit})")
    if scale > 1:
        axis.set_major_formatter(lambda seconds, _: f"{seconds * scale:g}")
