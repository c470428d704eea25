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
from tuner.designs.base.coordinates import Coordinates
from tuner.designs.base.variations import Variations
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.designs.evaluation.edits import remeasured
from tuner.designs.evaluation.goals import Goal
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.notices import Notice
from tuner.results.design import Design, Parameters
from tuner.results.metrics import number
from tuner.results.requirements import Shape, check_limits

if TYPE_CHECKING:
    from tuner.designs.base.task import Task
    from tuner.rigs.procedures.procedure import Procedure

Rows = list[tuple[str, str]]


class Tuned(NamedTuple):
    """A tuning problem, with one candidate's parameter values."""

    problem: Problem
    values: np.ndarray


class Structure:
    """A kind of controller: a control law, with how to search, store, export and report it.

    `name` is stored as the requirements' controller, and `title` is shown. `terms` says which of p,
    i and d its baseline has, if that is a PID. A structure that `takes_several` signals gets a
    plant with them all. One that `follows` a motion, or spans some `levels`, gets a model's
    equations, where it has them. Its `late_kind` is the scenario of a last stage of the search,
    which moves only the `late` coordinates.
    """

    terms = ""
    usual_goal: Goal | None = None
    late_kind: Kind | None = None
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
        """Return the plant with only the signals that this structure uses, or raise InputError."""
        if isinstance(plant, Network):
            raise InputError(
                f"The plant has {len(plant.inputs)} inputs and {len(plant.outputs)} outputs, and "
                f"{self.title} has one of each. Give one link, or use --controller cascade, "
                "multiloop or mimo, or --feedforward."
            )
        return plant

    def suited(self, spec: Spec) -> Self:
        """Return this structure configured for the spec's plant. The spec has no scenarios yet."""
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
        """Whether the control law is linear while its output is within the limits."""
        return linearised(self.law.recording).is_exact

    @property
    def integrates(self) -> bool:
        return linearised(self.law.recording).integrators > 0

    def problem(self, spec: Spec) -> Problem:
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        return (Problem if law.recording.is_single else CoupledProblem)(spec, law, self.integrates)

    def derived_values(self, spec: Spec) -> np.ndarray | None:
        """Return parameter values computed from the plant, for a search to refine, or None."""
        return None

    def is_refuted(self, candidate: Tuned) -> bool:
        """Return whether a candidate's values are plant constants that the model contradicts."""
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
        """Return the design after any second search, as for fuzzy rules, from `law`'s optimum."""
        return design

    def variations(self, design: Design, problem: Problem, task: "Task") -> Variations | None:
        """Return the controllers around an `improved` design, from which its Pareto front is taken.

        None means that the front is searched in the structure's `coordinates`.
        """
        return None

    def advice(self, problem: Problem, values: np.ndarray) -> Iterable[Notice]:
        """Return the notices that are particular to this structure, for these parameter values."""
        return ()

    def reduced(self, design: Design) -> Design:
        """Return the design without what `improved` added, such as fuzzy rules."""
        return design

    def baseline(self, design: Design, spec: Spec | None = None) -> Tuned:
        """Return the problem and the parameter values of `design.controller`.

        The spec is by default the one that is rebuilt from the design.
        """
        values = [getattr(design.controller, name) for name in self.law.names]
        return Tuned(self.problem(spec or Spec.of(design)), np.array(values))

    def running(self, design: Design, spec: Spec | None = None) -> Tuned:
        """Return the problem and values of the exported controller.

        That is the baseline, unless it was `improved`.
        """
        return self.baseline(design, spec)

    def reviewed(self, design: Design) -> Design:
        """The design as it is, or if it was edited, with new figures and a notice of the edit."""
        return remeasured(design, *self.baseline(design))

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        """Return the design's controller fields, as `stored` does, converted to another target."""
        raise NotImplementedError

    def fixed(self, handover: Handover, converters: Converters) -> Scaled:
        """Return the controller scaled to fixed-point integers, if `check_target` allows that."""
        raise NotImplementedError

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        """Return the exported source code by file name, the main file first."""
        return {"controller.h": generated_header(handover)}

    def rows(self, design: Design) -> Rows:
        """Return the rows, each a label and a text, that show the controller in the summary."""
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
        """Return the design's gains in the firmware's own form and units."""
        return tuple(self.baseline(design).values.tolist())

    def claim(self, design: Design) -> str:
        """Return a phrase on what the model shows of the design's stability, with its Ms."""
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
