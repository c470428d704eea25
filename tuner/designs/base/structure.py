"""A kind of controller: its law, the plants that it suits, and its tuning problem."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.linear import linearised
from firmware_bridge.messages import option
from plants.dynamics import Dynamics
from plants.network import Network
from tuner.designs.evaluation.coupled import CoupledProblem
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.results.requirements import Shape, check_limits


class Tuned(NamedTuple):
    """A tuning problem, with one candidate's parameter values."""

    problem: Problem
    values: np.ndarray


class Structure:
    """A kind of controller. This class serves any control law as it stands.

    How it is searched, stored, exported, described and tried on a rig are its roles: see `Role`.

    `name` is stored as the requirements' controller, and `title` is shown. `terms` says which of p,
    i and d its baseline has, if that is a PID. A structure that `takes_several` signals gets a
    plant with them all. One that `follows` a motion, or spans some `levels`, gets a model's
    equations, where it has them. One that `is_plant_model` has constants of the plant for its
    parameters, as a printer's MPC does. One that `holds_every_state` can keep up a machine that
    would fall under one loop. `targets` are the firmwares that can run it. One that is read from
    the user's own file has the `present` values of its parameters there.
    """

    terms = ""
    is_plain_pid, is_plant_model, holds_every_state = False, False, False
    takes_several, follows, levels = False, False, 0
    targets: tuple[str, ...] = ("native",)
    shape: Shape = {}  # noqa: RUF012
    present: np.ndarray | None = None

    def __init__(self, name: str, law: ControlLaw) -> None:
        self.name, self.law, self.title = name, law, law.recording.name

    def configured(self, options: dict[str, Any]) -> Self:
        """Return this structure with the user's values for the `Options` of its own file."""
        return self

    def adapted(self, plant: Dynamics) -> Dynamics:
        """Return the plant with only the signals that this structure uses, or raise InputError."""
        if isinstance(plant, Network):
            raise InputError(
                f"The plant has {len(plant.inputs)} inputs and {len(plant.outputs)} outputs, and "
                f"{self.title} has one of each. Give one link, or use "
                f"{option('controller', 'cascade')}, multiloop or mimo, "
                f"{option('controller', 'state-feedback')}, or {option('feedforward', True)}."
            )
        return plant

    def suited(self, spec: Spec) -> Self:
        """Return this structure configured for the spec's plant. The spec has no scenarios yet."""
        return self

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        """Raise InputError unless the controller can be exported for this firmware."""
        if target != "native" or fixed_point:
            raise InputError(
                f"{self.title} is exported as floating-point C only. For a {option('target')} or "
                f"{option('fixed_point', True)}, tune with {option('controller', 'pid')}."
            )

    def starting_from(self, values: Sequence[float]) -> Self:
        """Return this structure with these for its `present` values, if it has such."""
        return self

    def check_small_signal(self, purpose: str) -> None:
        """Raise InputError unless the law can be tried on a unit load, as `purpose` would."""

    @property
    def is_linear(self) -> bool:
        """Whether the control law is linear while its output is within the limits."""
        return linearised(self.law.recording).is_exact

    @property
    def has_exact_ms(self) -> bool:
        """Whether its Ms is that of a linear loop, and not an equivalent for a nonlinear law."""
        return self.is_linear

    @property
    def integrates(self) -> bool:
        """Whether the law has integral action."""
        return linearised(self.law.recording).integrators > 0

    def problem(self, spec: Spec) -> Problem:
        """Return the problem of tuning this structure's law to a spec."""
        law = self.law.at(spec.period, *check_limits(spec.requirements.limits))
        return (Problem if law.recording.is_single else CoupledProblem)(spec, law, self.integrates)
