"""Figures and curves as the user knows them: absolute, and named as in the log."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.scenarios import ScenarioMaker
from tuner.designs.evaluation.spec import Spec
from tuner.designs.request.defaults import LOAD_SHARE
from tuner.results.check import Check
from tuner.results.design import Design, Response
from tuner.results.metrics import number
from tuner.results.requirements import check_limits
from tuner.results.signal import SignalLabel


def duration(seconds: float | None, otherwise: str = "–", digits: int = 3) -> str:
    size = seconds or 1.0
    scale, unit = (1e6, " µs") if size < 1e-3 else (1e3, " ms") if size < 0.01 else (1, " s")
    return number(seconds and seconds * scale, unit, otherwise, digits)


class Units(NamedTuple):
    """A result's signal names and units, for showing figures and curves as the user knows them.

    `load` is the size that figures and curves are given for, with its sign.
    """

    result: Design | Check
    drive: SignalLabel
    output: SignalLabel
    load: float

    @classmethod
    def of(cls, result: Design | Check) -> "Units":
        asked, period = result.requirements, result.controller.period
        usual = LOAD_SHARE * (asked.limits[1] - asked.limits[0]) if asked.limits else 1.0
        point, load = Spec.on(result.plant, asked, period).nominal, asked.load or usual
        way = -np.sign(asked.step) * point.linear.direction if asked.move else 1
        maker = ScenarioMaker(replace(asked, load=load), period)
        return cls(result, asked.drive, asked.output, float(maker.load(point, way * load).size))

    @property
    def move(self) -> str:
        asked = self.result.requirements
        if not asked.move:
            return f"by {self.output.amount(asked.step)}"
        start, end = asked.move.start, asked.move.end
        digits = 3 + max(0, int(np.log10(max(abs(start), abs(end)) / abs(asked.step))))
        start = round(start, digits - 1 - int(np.floor(np.log10(abs(asked.step)))))
        return f"from {number(start, digits=digits)} to {self.output.amount(end, digits=digits)}"

    def panels(self, responses: Iterable[Response], unit_load: bool = False) -> list["Panel"]:
        """Group responses into a panel for each kind of scenario, in the user's units and levels.

        With `unit_load`, as on any linear problem, load responses are to a load of 1 and get
        scaled.
        """
        groups: dict[tuple[Kind, str], list[Response]] = {
            (kind, ""): [] for kind in (Kind.SETPOINT, Kind.LOAD, Kind.PROFILE)
        }
        for each in responses:
            groups.setdefault((Kind(each.kind), each.signal), []).append(each)
        asked, loads = self.result.requirements, groups[Kind.LOAD, ""]
        is_absolute = bool(asked.move) or any(each.setpoint[0] for each in loads)
        scales = unit_load or asked.load is None
        load = self._within_limits(loads) if scales else self.load
        steps = [each for each in groups[Kind.SETPOINT, ""] if not each.is_cross]
        several = len({each.setpoint[-1] for each in steps}) > 1
        panels = []
        for (kind, signal), found in groups.items():
            if not found:
                continue
            (measured, drive), cause = self._signals(kind, signal), SignalLabel.of(signal)
            titles = {
                Kind.SETPOINT: "Setpoint steps" if several else f"The move {self.move}",
                Kind.LOAD: f"A load step of {drive.quantity(abs(load))}",
                Kind.PROFILE: "Following the profile",
                Kind.DISTURBANCE: f"A step of 1 in {cause.name}",
            }
            if signal:
                titles[Kind.SETPOINT] = f"A step in {cause.name}'s setpoint"
            placed = [self._placed(each, load if scales else 1.0) for each in found]
            # Beside the distance between setpoints, a load's effect would not show.
            if apart := found is loads and len({each.setpoint[0] for each in placed}) > 1:
                placed = list(map(_about_setpoint, placed))
            change = "change in " if apart or (not is_absolute and kind != Kind.PROFILE) else ""
            axes = change + measured.label, drive.label
            panels.append(Panel(found[0].goal, titles[kind], *axes, placed))
        return panels

    def _signals(self, kind: Kind, signal: str) -> tuple[SignalLabel, SignalLabel]:
        """Return the measurement and the drive of the loop in which a scenario steps `signal`."""
        design = self.result.design if isinstance(self.result, Check) else self.result
        network = design.network if design else None
        if not (network and signal and kind in (Kind.SETPOINT, Kind.LOAD)):
            return self.output, self.drive
        signals = network.outputs if kind is Kind.SETPOINT else network.inputs
        at = [each.name for each in signals].index(signal)
        return SignalLabel.of(network.outputs[at].name), SignalLabel.of(network.inputs[at].name)

    def _within_limits(self, responses: list[Response]) -> float:
        """Return the load to show, cut so that unit-load responses scale to it unsaturated."""
        asked, load = self.result.requirements, self.load
        if not responses:
            return load
        low, high = np.subtract(check_limits(asked.limits), asked.working_input)
        swings = load * np.concatenate([np.subtract(r.output, r.output[0]) for r in responses])
        return load / max(1.0, swings.min() / (low or -np.inf), swings.max() / (high or np.inf))

    def _placed(self, response: Response, scale: float) -> Response:
        """Return the response with a load scaled by `scale`, and shifted to the absolute setpoint.

        A linear plant's output is simulated from 0.
        """
        asked, kind = self.result.requirements, response.kind
        setpoint, measured, output = map(
            np.array, (response.setpoint, response.measured, response.output)
        )
        if kind == Kind.LOAD and scale != 1:
            measured, output = scale * measured, output[0] + scale * (output - output[0])
        level = 0.0
        if kind == Kind.PROFILE and asked.profile and not self._is_on_equations:
            level = asked.profile.setpoint[0]
        elif kind != Kind.PROFILE and asked.move:
            level = asked.move.end - setpoint[-1]
        return replace(
            response,
            setpoint=(setpoint + level).tolist(),
            measured=(measured + level).tolist(),
            output=output.tolist(),
        )

    @property
    def _is_on_equations(self) -> bool:
        return any(each.setpoint[0] for each in self.result.responses if each.kind == Kind.LOAD)


def _about_setpoint(response: Response) -> Response:
    measured = np.subtract(response.measured, response.setpoint).tolist()
    return replace(response, setpoint=[0.0] * len(measured), measured=measured)


class Panel(NamedTuple):
    """The responses of one kind, with the names of their axes."""

    goal: str
    title: str
    measured: str
    drive: str
    responses: list[Response]
