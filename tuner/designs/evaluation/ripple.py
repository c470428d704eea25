"""What a time-proportioned relay leaves in the output, which no gains can remove."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.messages import option
from plants.linear import LinearPlant
from tuner.designs.evaluation.spec import Spec
from tuner.notices import Notice, note, warning


def ripple(plant: LinearPlant, window: float, duty: float) -> float:
    """Return the plant's peak-to-peak ripple under pulses of height 1, by their Fourier series.

    The pulses repeat every `window` seconds, and are on for the share `duty` of that.
    """
    harmonics, phases = np.arange(1, 201), np.linspace(0, 2 * np.pi, 400)
    sizes = 2 * duty * np.sinc(harmonics * duty)
    answers = [plant.response(2 * np.pi * n / window) for n in harmonics]
    return float(np.ptp((np.exp(1j * np.outer(phases, harmonics)) @ (sizes * answers)).real))


def about_relay(spec: Spec) -> Iterator[Notice]:
    asked = spec.requirements
    if not (window := asked.relay_period):
        return
    text, size = f"The gains allow for a relay with a window of {window:g} s.", 0.0
    if asked.limits:
        duty = (asked.working_input - asked.limits[0]) / spec.span
        size = spec.span * ripple(spec.nominal.linear, window, duty)
        swing = asked.output.quantity(size, digits=2)
        text += f" Its pulses add a ripple of {swing}, peak to peak, to the responses shown."
    yield note("relay", text, window=window, ripple=size)
    if size > 2 * (band := asked.band(asked.step)):
        yield warning(
            "relay-ripple",
            f"The relay's ripple alone strays beyond ±{asked.output.quantity(band)}. Shorten "
            f"{option('relay_period')}.",
            ripple=size,
        )
