"""A PID with feedforward: from the setpoint's motion, or from measured disturbances.

The feedback is tuned first, with the model's own feedforward. That is then tuned in a last stage.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from firmware_bridge.export.target import Handover
from firmware_bridge.laws.feedforward import Anticipating, Following
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.messages import option
from firmware_bridge.targets.wpilib import TARGET, feedforward_class
from plants.dynamics import Dynamics
from plants.network import MAX_SIGNALS, Network
from tuner.controllers.notch import Notched, NotchSearch
from tuner.designs.base.blocks import Block, Knob, Knobs
from tuner.designs.base.composite import CompositeForm
from tuner.designs.base.stored_motion import with_motion
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation import goals
from tuner.designs.evaluation.edits import spoilt_feedforward
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.metrics import measure
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.exports.exporter import CompositeExporter
from tuner.notices import Notice, note
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.requirements import Shape, check_limits

MAX_LEAD = 5.0
"""The largest ratio of a disturbance feedforward's high-frequency gain to its steady gain."""

MOST_FRICTION = 1 / 8
"""The most friction that is assumed, as a share of the controller's output range.

In a design that does not store the plant's friction, ks is taken to match it up to this.
"""


_TUNED_ALONG_THE_MOTION = (
    "The feedforward's ks, kv and ka start from the fitted ones, and are then tuned along the "
    "motion. They differ from those by making up for the drive's being held for a whole period."
)


class Options(OptionGroup):
    feedforward = declare(
        values.switch(),
        "Add feedforward to the PID: from the setpoint's motion, or from measured disturbances.",
        default=False,
        label="Feedforward",
    )


class Feedforward(Notched):
    targets, takes_several, follows = ("native", "wpilib"), True, True

    @property
    def title(self) -> str:  # type: ignore[override]
        return f"{self.name.upper()} with feedforward"

    def adapted(self, plant: Dynamics) -> Dynamics:
        """Return the plant with one output, one actuator and its measured disturbances.

        If it marks no input as a disturbance, every input but the first is one.
        """
        if not isinstance(plant, Network):
            return plant
        first = plant.actuators if plant.actuators < len(plant.inputs) else 1
        if not 1 <= len(columns := range(first, len(plant.inputs))) <= MAX_SIGNALS:
            raise InputError(
                f"{option('feedforward', True)} takes one output, one input and up to "
                f"{MAX_SIGNALS} disturbances. Name those alone."
            )
        return plant.only(1, 1, columns)

    def shape_for(self, spec: Spec) -> Shape:
        point, shape = spec.nominal, super().shape_for(spec)
        if isinstance(point.dynamics, Network):
            others = point.dynamics.links[0][1:]
            early = [
                (link or point.linear).delay - point.linear.delay - spec.latency for link in others
            ]
            return shape | {"waits": [max(math.floor(each / spec.period), 0) for each in early]}
        if "waits" in self.shape:
            raise InputError(
                "The design reads a measured disturbance, and this plant has none. Give it the "
                "same signals."
            )
        own = point.dynamics.values
        moves = (point.is_nonlinear and "kg" in own) or bool(point.linear.integrators)
        return shape | {
            "moves": int(moves),
            "rubs": int(point.is_nonlinear and bool({"ks", "coulomb"} & own.keys())),
            "weighs": int(point.is_nonlinear and "kg" in own) * (1 + ("horizontal" in own)),
            "friction": own.get("ks", 0.0),
        }

    @property
    def feedback_law(self) -> ControlLaw:
        """The PID and any notches, without the feedforward."""
        return super().build(whole=False)

    def build(self, whole: bool) -> ControlLaw:
        if self.target != "native" and self.shape.keys() & {"waits", "notch"}:
            raise InputError(
                "WPILib has no class for a notch or a disturbance. Add "
                f"{option('target', 'native')}."
            )
        if "waits" in self.shape:
            return Anticipating(self.feedback_law, list(map(int, self.shape["waits"])))
        return self._following(whole)

    def _following(self, whole: bool, rests: tuple[float, ...] = ()) -> ControlLaw:
        moves, rubs, weighs = (int(self.shape[key]) for key in ("moves", "rubs", "weighs"))
        return Following(self.feedback_law, bool(moves), bool(rubs), weighs, not whole, rests)

    @cached_property
    def _switched_on(self) -> list[ControlLaw]:
        """The linear and the whole law as simulated, with settings for two resting points.

        Those are the output and the input at the start of a move, and at the working point.
        """
        laws = [self._following(whole, (0.0,) * 4) for whole in (False, True)]
        return [law.having(recording=law.recording) for law in laws]

    def problem(self, spec: Spec) -> Problem:
        problem, asked = super().problem(spec), spec.requirements
        if not self.shape.get("weighs"):
            return problem
        working = spec.nominal.output, spec.nominal.input
        first = (asked.move.start, asked.operating_input) if asked.move else working
        law, whole = (
            each.having(rests=(*first, *working)).at(*problem.law.settings[:3])
            for each in self._switched_on
        )
        return replace(problem, law=law, whole=whole)


class FeedforwardSearch(NotchSearch, of=Feedforward):
    """Searches the feedback first, and the feedforward's gains in a last stage."""

    usual_goal = goals.LOAD

    @property
    def late_kind(self) -> Kind:
        return Kind.DISTURBANCE if "waits" in self.structure.shape else Kind.PROFILE

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        knobs = (
            self._disturbances(problem.spec)
            if "waits" in self.structure.shape
            else self._motion(problem.spec)
        )
        return [*super().blocks(problem, for_steps), Knobs(*knobs)]

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        yield from super().advice(problem, values)
        if self.structure.shape.get("rubs") or self.structure.shape.get("weighs"):
            yield note("feedforward-tuned", _TUNED_ALONG_THE_MOTION)

    def _motion(self, spec: Spec) -> list[Knob]:
        own, frequency = spec.nominal.dynamics.values, spec.nominal.linear.critical_frequency
        kv, ka = _inverse(spec)[int(self.structure.shape["moves"]) :][:2]
        friction = abs(own.get("ks", 0.0))
        return [
            Knob("kv", kv, 0.1 * max(abs(kv), 0.01 * frequency * abs(ka)), late=True),
            Knob("ka", ka, 0.3 * max(abs(ka), 0.1 / frequency * abs(kv)), late=True),
            Knob(
                "ks",
                own.get("ks", 0.0),
                self.structure.shape["rubs"] * (0.3 * friction or 0.03 * spec.span),
                late=True,
            ),
            *(Knob(name, own.get(name, 0.0)) for name in ("kg", "horizontal", "radians")),
        ]

    def _disturbances(self, spec: Spec) -> list[Knob]:
        """Return the coordinates of each measured disturbance's feedforward: gain, lead and lag.

        They start as the lead-lag approximation of minus the disturbance's link over the
        actuator's.
        """
        network: Any = spec.nominal.dynamics
        (main, *others), knobs = network.links[0], []
        for at, link in enumerate(others, 1):
            unmatched = link and link.integrators != main.integrators
            gain = -link.gain / main.gain if link and not unmatched else 0.0
            lag = max(link.lateness if link else 0.0, spec.period)
            lead = (main.lateness + max(main.delay - (link or main).delay, 0.0)) / lag
            knobs += [
                Knob(f"kf_{at}", gain, 0.1 * abs(gain), late=True),
                Knob(f"lead_{at}", min(lead, MAX_LEAD), 0.5 * bool(gain), 0.0, MAX_LEAD, late=True),
                Knob(f"lag_{at}", lag, float(bool(gain)), geometric=True, late=True),
            ]
        return knobs

    def usual_motion(self, spec: Spec) -> tuple[float, float] | None:
        """Return the speed and acceleration of a default motion: brisk, but well within the limits.

        Disturbance feedforward needs no motion, and gets None.
        """
        if "waits" in self.structure.shape:
            return None
        (low, high), held = check_limits(spec.requirements.limits), spec.nominal.input
        room = min(max(min(high - held, held - low), 0.1 * spec.span), spec.span)
        _, by_speed, by_acceleration = np.abs(_inverse(spec)) + 1e-300
        quickest = min(spec.nominal.linear.critical_frequency, 0.5 / spec.period) / 10
        speed = min(0.6 * room / by_speed, quickest * abs(spec.requirements.step))
        return float(speed), float(min(0.3 * room / by_acceleration, quickest * speed))


class FeedforwardForm(CompositeForm, of=Feedforward):
    """Judges a stored design along its motion too, where an edit to the feedforward shows."""

    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        """Return the design's problem and values, with its motion profile among the scenarios.

        Only that motion shows the effect of ks, kv and ka.
        """
        if spec or "waits" in self.structure.shape or not design.requirements.profile:
            return super().baseline(design, spec)
        spec, (low, high) = Spec.of(design), check_limits(design.requirements.limits)
        ks = design.controller.parameters.get("ks", 0.0)
        friction = self.structure.shape.get(
            "friction", np.clip(ks, 0.0, MOST_FRICTION * (high - low))
        )
        stiffness = _inverse(spec)[0] if self.structure.shape["weighs"] == 2 else 0.0
        moves = bool(self.structure.shape["moves"])
        return super().baseline(design, with_motion(spec, ks - friction, stiffness, moves))

    def reviewed(self, design: Design) -> Design:
        now = measure(*self.baseline(design))
        spoilt = spoilt_feedforward(design.requirements, design.metrics, now)
        return super().reviewed(design).adding(*spoilt)


class FeedforwardExporter(CompositeExporter, of=Feedforward):
    """Adds a Java class for WPILib to the generated C."""

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        files = super().files(design, handover)
        if self.structure.target == "wpilib":
            java = feedforward_class(handover, bool(self.structure.shape["moves"]))
            return {TARGET.file_name: java} | files
        return files


class FeedforwardWording(ControllerWording, of=Feedforward):
    """Shows the feedback and the feedforward in separate rows."""

    structure: Feedforward

    def rows(self, design: Design) -> Rows:
        names, count = self.structure.law.names, len(self.structure.feedback_law.names)
        return [
            (self.structure.name.upper(), self.described(design, names[:count])),
            ("Feedforward", self.described(design, names[count:])),
        ]


def _inverse(spec: Spec) -> np.ndarray:
    """Return the input needed per unit of output, of its rate and of its acceleration.

    These are the first three terms of the inverse plant's series in s, with its delay.
    """
    plant = spec.nominal.linear
    late = plant.delay + spec.latency + spec.period / 2
    top, bottom = (np.pad(part[::-1], (0, 3))[:3] for part in plant.polynomials)
    wanted = np.convolve(bottom, [1, late, late**2 / 2])[:3]
    return np.linalg.solve(np.array([[top[0], 0, 0], [top[1], top[0], 0], top[::-1]]), wanted)


STRUCTURE = Feedforward
