"""Laws made of two others. A parameter whose name is taken gets a 2 after it."""

from typing import Any

from msgspec.structs import replace

from firmware_bridge.errors import LawError
from firmware_bridge.graph.graph import Floats, flat
from firmware_bridge.laws.law import ControlLaw, record_law


class _Pair(ControlLaw):
    def __init__(self, first: ControlLaw, second: ControlLaw) -> None:
        self._laws = first, second
        self.setpoints, self.outputs = first.setpoints, second.outputs
        self.measurements, self.parameters = first.measurements, flat(first.parameters)
        for parameter in flat(second.parameters):
            while parameter.name in self.names:
                parameter = replace(parameter, name=f"{parameter.name}2")
            self.parameters += (parameter,)

    def _parts(self, p: Floats) -> list[tuple[Any, Floats]]:
        """Each part's recording, with its own settings and its parameters' values."""
        count = len(flat(self._laws[0].parameters))
        pairs = zip(self._laws, (p[:count], p[count:]), strict=True)
        return [(record_law(law), (law.settings[3:], values)) for law, values in pairs]

    def _require(self, fits: bool, rule: str) -> None:
        if not fits:
            raise LawError(f"In {type(self).__name__}(first, second), {rule}.")


class Cascade(_Pair):
    """Cascade control: the outer law's output is the inner law's setpoint.

    The parameters of both are tuned together. If a name is taken, the later one gets a 2 after it.

    Parameters
    ----------
    outer : ControlLaw
        The law that gets the loop's setpoint and the first measurements. Its output has no limits.
        If it takes no measurement, it is a filter on the setpoint.
    inner : ControlLaw
        The law that gets the remaining measurements, and drives the plant. It must take a setpoint
        for each output of `outer`.
    """

    def __init__(self, outer: ControlLaw, inner: ControlLaw) -> None:
        super().__init__(outer, inner)
        self._require(outer.outputs == inner.setpoints, "give second a setpoint for each output")
        self.measurements += inner.measurements

    def _inner(self, measured: Floats, output: Floats) -> tuple[Floats, Floats, Floats]:
        """The outer law's limits, the inner one's measurements, and its setpoints at rest."""
        own = measured[self._laws[0].measurements :]
        return (ControlLaw.low, ControlLaw.high), own, own[: self._laws[1].setpoints]

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        (first, ours), (second, theirs) = self._parts(p)
        limits, inner, resting = self._inner(flat(measured), flat(output))
        return (
            first.start(self.period, limits, ours, flat(measured)[: first.measurements], resting),
            second.start(self.period, self.low, self.high, theirs, inner, output),
        )

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (first, ours), (second, theirs) = self._parts(p)
        limits, inner, _ = self._inner(flat(measured), ())
        signals = state[: first.states], setpoint, flat(measured)[: first.measurements]
        early = first.step(self.period, limits, ours, signals)
        signals = state[first.states :], early[: first.outputs], inner
        late = second.step(self.period, self.low, self.high, theirs, signals)
        return late[: self.outputs], (early[first.outputs :], late[self.outputs :])


class Series(Cascade):
    """Two laws in series: the second filters the first one's output.

    The parameters of both are tuned together. If a name is taken, the later one gets a 2 after it.

    Parameters
    ----------
    first : ControlLaw
        The law that gets the loop's setpoint and measurement.
    second : ControlLaw
        The filter. It gets the output of `first` as its setpoint, and a measurement of 0. Both laws
        have the loop's limits, so give it a steady-state gain of 1.
    """

    def __init__(self, first: ControlLaw, second: ControlLaw) -> None:
        super().__init__(first, second)
        self.measurements, count = first.measurements, len(flat(first.parameters))
        unsigned = (replace(parameter, gain=False) for parameter in self.parameters[count:])
        self.parameters = *self.parameters[:count], *unsigned

    def _inner(self, measured: Floats, output: Floats) -> tuple[Floats, Floats, Floats]:
        return (self.low, self.high), (0.0,) * self._laws[1].measurements, output


class Parallel(_Pair):
    """Two laws in parallel: both get the same signals, and their outputs are added.

    The parameters of both are tuned together. If a name is taken, the later one gets a 2 after it.

    Parameters
    ----------
    first : ControlLaw
        A law with one output, which is not limited by itself.
    second : ControlLaw
        A law with the same signals. Its limits are the room that `first` leaves, and it makes the
        start bumpless, so put the integrator here.
    """

    def __init__(self, first: ControlLaw, second: ControlLaw) -> None:
        super().__init__(first, second)
        signals = {(law.setpoints, law.measurements, law.outputs) for law in (first, second)}
        self._require(len(signals) == self.outputs == 1, "give both the same signals, one output")

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        (first, ours), (second, theirs) = self._parts(p)
        state = first.start(self.period, ControlLaw.low, ControlLaw.high, ours, measured, 0.0)
        at_rest = (*flat(measured), *[0.0] * self.setpoints)[: self.setpoints]
        share, *_ = first.step(
            self.period, ControlLaw.low, ControlLaw.high, ours, state, at_rest, measured
        )
        room = self.low - share, self.high - share
        return state, second.start(self.period, room, theirs, measured, output - share)

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (first, ours), (second, theirs) = self._parts(p)
        signals = state[: first.states], setpoint, measured
        share, *early = first.step(self.period, ControlLaw.low, ControlLaw.high, ours, signals)
        room, signals = (self.low - share, self.high - share), (state[first.states :], *signals[1:])
        rest, *late = second.step(self.period, room, theirs, signals)
        return share + rest, (early, late)
