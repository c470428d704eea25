"""Labels for logarithmic axes. Matplotlib's own need math text, which our style turns off."""

from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter


def label_plainly(*axes: Axis) -> None:
    for axis in axes:
        low, high = axis.get_view_interval()
        axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 500 * low else (1,)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(NullFormatter())
