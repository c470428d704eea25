"""Figures and curves as the user knows them: absolute, and named as in the log."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from tuner.analysis.scenarios import ScenarioMaker
from tuner.analysis.spec import Spec
from tuner.results.check import Check
from tuner.results.design import Design, Response
from tuner.results.metrics import number
from tuner.results.requirements import check_limits
from tuner.specification.defaults import LOAD_SHARE

_WORDS = r"°[CF]?|%|V|(?:meters|feet|inches|radians|rotations|degrees)(?:/s| per second)?"
_UNIT = re.compile(r"(.+?)\s*(?:[(\[](?!\d+[)\]])([^()\[\]]{1,12})[)\]]|\s(" + _WORDS + "))")


class Signal(NamedTuple):
    """A column's `label`, and its two parts."""

    label: str
    name: str
    unit: str

    @classmethod
    def of(cls, label: str) -> "Signal":
        found = _UNIT.fullmatch(label := label[:60])
        return cls(label, found[1], found[2] or found[3]) if found else cls(label, label, "")

    def amount(self, value: float | None, otherwise: str = "–", digits: int = 3) -> str:
        return number(value, f" {self.unit}".rstrip(), otherwise, digits)


class Units(NamedTuple):
    """`load` is the size that figures and curves are given for, with its sign."""

    result: Design | Check
    drive: Signal
    output: Signal
    load: float

    @classmethod
    def of(cls, result: Design | Check) -> "Units":
        asked, period = result.requirements, result.controller.period
        drive, output = map(Signal.of, asked.labels or ("drive", "output"))
        usual = LOAD_SHARE * (asked.limits[1] - asked.limits[0]) if asked.limits else 1.0
        point, load = Spec.on(result.plant, asked, period).nominal, asked.load or usual
        way = -np.sign(asked.step) * point.linear.direction if asked.move else 1
        maker = ScenarioMaker(replace(asked, load=load), period)
        return cls(result, drive, output, float(maker.load(point, way * load).size))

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
        """One for each kind of scenario. A linearised problem's load is always a `unit_load`."""
        by_goal: dict[str, list[Response]] = {"setpoint": [], "load": [], "profile": []}
        for each in responses:
            by_goal.setdefault(each.goal, []).append(each)
        asked = self.result.requirements
        is_absolute = bool(asked.move) or any(each.setpoint[0] for each in by_goal["load"])
        scales = unit_load or asked.load is None
        load = self._within_limits(by_goal["load"]) if scales else self.load
        steps = [each for each in by_goal["setpoint"] if ": " not in each.label]
        several = len({each.setpoint[-1] for each in steps}) > 1
        titles = {
            "setpoint": "Setpoint steps" if several else f"The move {self.move}",
            "load": f"A sudden load, worth {number(abs(load))} of {self.drive.name}",
            "profile": "Following the profile",
        }
        panels = []
        for goal, found in by_goal.items():
            if not found:
                continue
            own = titles.get(goal, ""), self.output.label, self.drive.label
            title, measured, drive = own if goal in titles else self._of_channel(goal)
            measured = "change in " * (not is_absolute and goal != "profile") + measured
            placed = [self._placed(each, load if scales else 1.0) for each in found]
            panels.append(Panel(goal, title, measured, drive, placed))
        return panels

    def _of_channel(self, goal: str) -> tuple[str, str, str]:
        """The title and the axes for a further loop or a disturbance, which the goal names."""
        kind, _, name = goal.partition(" in ")
        design = self.result.design if isinstance(self.result, Check) else self.result
        assert design and (network := design.network)
        signals = network.outputs if kind == "setpoint" else network.inputs
        at, short = [each.name for each in signals].index(name), Signal.of(name).name
        if at >= network.actuators:
            return f"A step of 1 in {short}", self.output.label, self.drive.label
        title = f"A step in the setpoint of {short}" if kind == "setpoint" else f"A load on {short}"
        return title, network.outputs[at].name, network.inputs[at].name

    def _within_limits(self, responses: list[Response]) -> float:
        """A linear loop's answer to a unit load scales to any that does not saturate it."""
        asked, load = self.result.requirements, self.load
        if not responses:
            return load
        low, high = np.subtract(check_limits(asked.limits), asked.working_input)
        swings = load * np.concatenate([np.subtract(r.output, r.output[0]) for r in responses])
        return load / max(1.0, swings.min() / (low or -np.inf), swings.max() / (high or np.inf))

    def _placed(self, response: Response, scale: float) -> Response:
        """A linear plant's output is simulated from 0."""
        asked, goal = self.result.requirements, response.goal
        setpoint, measured, output = map(
            np.array, (response.setpoint, response.measured, response.output)
        )
        if goal == "load" and scale != 1:
            measured, output = scale * measured, output[0] + scale * (output - output[0])
        level = 0.0
        if goal == "profile" and asked.profile and not self._is_on_equations:
            level = asked.profile.setpoint[0]
        elif goal != "profile" and asked.move:
            level = asked.move.end - setpoint[-1]
        setpoint, measured = setpoint + level, measured + level
        return Response(
            goal, response.label, response.time, *(s.tolist() for s in (setpoint, measured, output))
        )

    @property
    def _is_on_equations(self) -> bool:
        return any(each.setpoint[0] for each in self.result.responses if each.goal == "load")


class Panel(NamedTuple):
    """The responses of one kind, with the names of their axes."""

    goal: str
    title: str
    measured: str
    drive: str
    responses: list[Response]
