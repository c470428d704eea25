"""A kind of controller: its law, and what the stages need beyond that.

This class serves any law as it stands. The PID and fuzzy control override what they know better.
"""

from collections.abc import Callable, Collection, Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from firmware_bridge.export.fixed_point import Converters, Scaled
from firmware_bridge.export.generated import generated_header
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.linear import linearised
from plants.dynamics import Dynamics
from plants.network import Network
from tuner.analysis.coupled import CoupledProblem
from tuner.analysis.edits import remeasured
from tuner.analysis.problem import Problem
from tuner.analysis.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice
from tuner.results.design import Design, Parameters
from tuner.results.metrics import number
from tuner.results.requirements import Shape, check_limits
from tuner.structures.coordinates import Coordinates
from tuner.structures.variations import Variations

if TYPE_CHECKING:
    from tuner.refining.procedure import Procedure
    from tuner.structures.task import Task

Rows = list[tuple[str, str]]


class Tuned(NamedTuple):
    """One candidate of a problem."""

    problem: Problem
    values: np.ndarray


class Structure:
    """`name` is stored as the requirements' controller, and `title` is shown.

    `terms` says which of p, i and d its baseline has, if that is a PID. A structure that
    `takes_several` signals gets a plant with them all. One that `follows` a motion, or spans
    some `levels`, gets a model's equations, where it has them. Its `last_goal` is for a last stage
    of the search, which moves only the `late` coordinates.
    """

    terms = usual_goal = last_goal = ""
    takes_several, follows, levels = False, False, 0
    targets: tuple[str, ...] = ("native",)
    shape: Shape = {}  # noqa: RUF012

    def __init__(self, name: str, law: ControlLaw) -> None:
        self.name, self.law, self.title = name, law, law.recording.name
        self.coordinates: Callable[[Problem, bool], Coordinates] = Coordinates

    def configure(self, inference: str, sets: int, schedule: bool) -> None:
        """Take those of `tune`'s options that only some controllers have."""
        raise InputError("--inference, --sets and --no-schedule need --controller fuzzy.")

    def adapted(self, plant: Dynamics) -> Dynamics:
        """With only the signals that it uses."""
        if isinstance(plant, Network):
            raise InputError(
                f"The plant has {len(plant.inputs)} inputs and {len(plant.outputs)} outputs, and "
                f"{self.title} has one of each. Give one link, or use --controller cascade, "
                "multiloop or mimo, or --feedforward."
            )
        return plant

    def suited(self, spec: Spec) -> Self:
        """To this plant. The spec has no scenarios yet."""
        return self

    def usual_motion(self, spec: Spec) -> tuple[float, float] | None:
        """The speed and the acceleration to tune for, if it needs a motion and is given none."""
        return None

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target != "native" or fixed_point:
            raise InputError(
                f"{self.title} is exported as floating-point C only. For a --target or "
                "--fixed-point, tune with --controller pid."
            )

    @property
    def is_linear(self) -> bool:
        """Whether it answers signals of every size alike, within its limits."""
        return linearised(self.law.recording).is_exact

    @property
    def integrates(self) -> bool:
        return linearised(self.law.recording).integrators > 0

    def problem(self, spec: Spec) -> Problem:
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        return (Problem if law.recording.is_single else CoupledProblem)(spec, law, self.integrates)

    def derived_values(self, spec: Spec) -> np.ndarray | None:
        """The law's values as they follow from the plant, where a search only refines those."""
        return None

    def is_refuted(self, candidate: Tuned) -> bool:
        """Whether its values state facts of the plant, and the plant contradicts them."""
        return False

    def stored(self, values: np.ndarray, period: float) -> dict[str, Any]:
        """The fields in which a design holds these values."""
        controller = Parameters(dict(zip(self.law.names, values.tolist(), strict=True)), period)
        return {
            "format": 2,
            "law": self.law.recording,
            "controller": controller,
            "standard_form": None,
        }

    def improved(self, design: Design, problem: Problem, task: "Task") -> Design:
        """A further search, which starts from the best that `law` can do on this problem."""
        return design

    def variations(self, design: Design, problem: Problem, task: "Task") -> Variations | None:
        """Of a design that was `improved`, for its front. Any other moves in its `coordinates`."""
        return None

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        """What its user should know, beyond what any design says."""
        return ()

    def reduced(self, design: Design) -> Design:
        """As it was before it was `improved`."""
        return design

    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        """What `design.controller` holds. The spec is by default what the design stores of one."""
        values = [getattr(design.controller, name) for name in self.law.names]
        return Tuned(self.problem(spec or Spec.of(design)), np.array(values))

    def running(self, design: Design, spec: Spec | None = None) -> Tuned:
        """What its export runs: the baseline, unless that was `improved`."""
        return self.baseline(design, spec)

    def reviewed(self, design: Design) -> Design:
        """The design as it is, or if it was edited, with new figures and a notice of the edit."""
        return remeasured(design, *self.baseline(design))

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        """Like `stored`: the design's values under another of its targets."""
        raise NotImplementedError

    def fixed(self, handover: Handover, converters: Converters) -> Scaled:
        """In integers, if `check_target` allows that."""
        raise NotImplementedError

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        """The controller's text by file name, the main one first."""
        return {"controller.h": generated_header(handover)}

    def rows(self, design: Design) -> Rows:
        """For the summary."""
        return [(self.title, self.described(design, self.law.names))]

    def described(self, design: Design, names: Collection[str]) -> str:
        units = {(False, 1): " s", (False, -1): " Hz"}
        return ", ".join(
            f"{p.name} {number(getattr(design.controller, p.name), unit, digits=4)}"
            for p in self.law.parameters
            if p.name in names
            for unit in [units.get((p.gain, p.seconds), "")]
        )

    def own_gains(self, design: Design) -> tuple[float, ...]:
        """As they are written in the firmware."""
        return tuple(self.baseline(design).values.tolist())

    def claim(self, design: Design) -> str:
        """What the model shows."""
        if self.is_linear:
            return f"Stable, with Ms {design.metrics.ms:.2f}, on the model"
        return f"Settles on the model, with an equivalent Ms of {design.metrics.ms:.2f}"

    def rules_of_thumb(self, problem: Problem) -> dict[str, np.ndarray | None]:
        """Classic tunings to compare with. None where one does not apply."""
        return {}

    def report(self, design: Design) -> dict[str, Any]:
        """Variables of design.html to add or replace."""
        return {}

    def on_rig(self) -> "Procedure":
        raise InputError(
            f"A rig tries {self.title} only from its design.json, with tuner rig try or tuner rig "
            "tune. Tune it on a model first, or use --controller pid."
        )
