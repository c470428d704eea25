"""The user's fuzzy system in a loop: what its inputs are, and what becomes of its outputs."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.errors import LawError
from firmware_bridge.fuzzy_files.inference import WarpedSystem
from firmware_bridge.fuzzy_files.system import FuzzySystem, Variable
from firmware_bridge.fuzzy_files.warp import KnottedAxis, Warp
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter
from firmware_bridge.messages import option

INPUT_ROLES = "error", "rate", "change", "integral", "measured", "setpoint"
OUTPUT_ROLES = "drive", "change", "unused"

_UNSCALED = "measured", "setpoint", "unused"
"""A reading is in the machine's own units, so its axis keeps its ends."""

MOST_STRETCH = 3.0
"""The factor by which a gap between two peaks, or a Linear term, may grow or shrink."""

_HALVINGS = 10
"""The steps of the bisection that finds the integral which gives an output."""


class SignalRole(NamedTuple):
    """What an input or an output is in the loop. With a `sign` of −1, it is minus that."""

    name: str
    sign: float


def roles_of(
    name: str, given: str | None, variables: Sequence[Variable], known: Sequence[str]
) -> list[SignalRole]:
    """Read the option `name`: a role for each variable, with commas between them."""
    words = [word.strip() for word in (given or "").split(",")]
    roles = [
        SignalRole(word.removeprefix("-"), -1.0 if word.startswith("-") else 1.0) for word in words
    ]
    used = [role.name for role in roles if role.name != "unused"]
    if len(roles) != len(variables) or not {*used} <= {*known} or not 0 < len(used) == len({*used}):
        raise LawError(
            f"{option(name)} must say what each of these is, in order and with commas between: "
            f"{', '.join(each.name for each in variables)}. Each is another one of "
            f"{', '.join(known)}, with a minus before it if the file counts it the other way."
        )
    return roles


class FileLaw(ControlLaw):
    """A fuzzy system as a control law. Its rules get each reading and setpoint plus `origin`.

    Each variable has a scale, and a factor for each gap between its peaks. All are 1 for the system
    as it is written. The state is the last error, the error's integral, the sum of the changes,
    and each output's last value.
    """

    shared = (*ControlLaw.shared, "origin")
    origin = 0.0

    def __init__(
        self, system: FuzzySystem, inputs: list[SignalRole], outputs: list[SignalRole]
    ) -> None:
        self.system, self.input_roles, self.output_roles = system, inputs, outputs
        self.used = [at for at, role in enumerate(outputs) if role.name != "unused"]
        self.adds_changes = any(role.name == "change" for role in outputs)
        names = [role.name for role in inputs]
        self._integral_at = names.index("integral") if "integral" in names else None
        if self.adds_changes and self._integral_at is not None:
            raise LawError(
                "An integral as an input and a change as an output would integrate the error "
                f"twice, which is not supported. Check {option('fuzzy_inputs')}."
            )
        self._axes = [KnottedAxis(variable) for variable in (*system.inputs, *system.outputs)]
        self._stems = _stems([*system.inputs, *system.outputs])
        self.parameters = tuple(self._parameters())

    @property
    def integrates(self) -> bool:
        return self.adds_changes or self._integral_at is not None

    def scale_of(self, variable: int) -> str:
        """Return the name of the parameter that scales a variable, counted from the first input."""
        return f"{self._stems[variable]}_scale"

    def warped(self, values: Floats) -> WarpedSystem:
        """Return the system with these values of the parameters."""
        p, warps = dict(zip(self.names, values, strict=True)), list[Warp]()
        for stem, axis in zip(self._stems, self._axes, strict=True):
            gaps = tuple(p.get(f"{stem}_gap_{at + 1}", 1.0) for at in range(axis.factors))
            is_tuned = any(name.startswith(f"{stem}_") for name in p)
            warps.append(axis.warp(p.get(f"{stem}_scale", 1.0), gaps) if is_tuned else Warp())
        factors = {
            (at, term): p.get(f"{stem}_term_{term + 1}", 1.0)
            for at, stem in enumerate(self._stems[len(self.input_roles) :])
            for term in range(len(self.system.outputs[at].terms))
        }
        return WarpedSystem(self.system, warps, factors)

    def answers(
        self, warped: WarpedSystem, signals: Mapping[str, Any], last: Floats
    ) -> tuple[dict[str, Any], Floats]:
        """Return the drive and the change for signals by role, and the used outputs' own values.

        Where no rule fires and the file gives no default, a drive stays and a change is 0.
        """
        inputs = tuple(role.sign * signals.get(role.name, 0.0) for role in self.input_roles)
        found, values = dict[str, Any](drive=0.0, change=0.0), []
        for at, before in zip(self.used, last, strict=True):
            role, default = self.output_roles[at], warped.default(at)
            if self.system.outputs[at].holds or (default is None and role.name == "drive"):
                default = before
            value, fires = warped.infer(inputs, at)
            values.append(np.where(fires, value, 0.0 if default is None else default))
            found[role.name] = role.sign * values[-1]
        return found, tuple(values)

    def at_rest(self, warped: WarpedSystem, reading: Any, output: Any) -> dict[str, Any]:
        """Return the signals of a loop at rest, with the integral that gives this output."""
        signals = {"measured": reading, "setpoint": reading, "integral": 0.0}
        if self._integral_at is None:
            return signals

        def excess(integral: Any) -> Any:
            last = (0.0,) * len(self.used)
            return self.answers(warped, signals | {"integral": integral}, last)[0]["drive"] - output

        low, high = self._integral_range(warped)
        below, above = excess(low), excess(high)
        for _ in range(_HALVINGS):
            now = excess(middle := (low + high) / 2)
            is_beyond = now * below <= 0
            low, below = np.where(is_beyond, low, middle), np.where(is_beyond, below, now)
            high, above = np.where(is_beyond, middle, high), np.where(is_beyond, now, above)
        share = abs(below) / (abs(below) + abs(above) + 1e-30)
        return signals | {"integral": low + share * (high - low)}

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        warped = self.warped(p)
        signals, roles = self.at_rest(warped, measured + self.origin, output), self.output_roles
        last = tuple(roles[at].sign * output * (roles[at].name == "drive") for at in self.used)
        held = (
            output - self.answers(warped, signals, last)[0]["drive"] if self.adds_changes else 0.0
        )
        return 0.0, signals["integral"], held, *last

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        (last_error, integral, held, *last), warped = state, self.warped(p)
        error = setpoint - measured
        if self._integral_at is not None:
            integral = np.clip(integral + self.period * error, *self._integral_range(warped))
        signals = {"error": error, "change": error - last_error, "integral": integral}
        signals |= {"rate": signals["change"] * (1 / self.period)}
        signals |= {"measured": measured + self.origin, "setpoint": setpoint + self.origin}
        found, values = self.answers(warped, signals, tuple(last))
        if self.adds_changes:
            held = self.clamp(held + found["change"])
        return held + found["drive"], (error, integral, held, *values)

    def _integral_range(self, warped: WarpedSystem) -> tuple[Any, Any]:
        assert self._integral_at is not None
        low, high = warped.range_of(self._integral_at)
        return (low, high) if self.input_roles[self._integral_at].sign > 0 else (-high, -low)

    def _parameters(self) -> list[Parameter]:
        scales, details = [], []
        variables, roles = (
            (*self.system.inputs, *self.system.outputs),
            (*self.input_roles, *self.output_roles),
        )
        for stem, axis, variable, role in zip(
            self._stems, self._axes, variables, roles, strict=True
        ):
            if role.name not in _UNSCALED:
                scales.append(Parameter(f"{stem}_scale", False, 0, None, None))
            if role.name != "unused":
                details += [f"{stem}_gap_{at + 1}" for at in range(axis.factors)]
                linear = [at for at, term in enumerate(variable.terms) if term.shape == "Linear"]
                details += [f"{stem}_term_{at + 1}" for at in linear]
        ends = 1 / MOST_STRETCH, MOST_STRETCH
        return scales + [Parameter(name, False, 0, *ends) for name in details]


def _stems(variables: Sequence[Variable]) -> list[str]:
    """Return a word for each variable's parameters: its name, or else its number."""
    stems = [re.sub(r"[^A-Za-z0-9]", "", variable.name)[:30] for variable in variables]
    is_usable = len({*stems}) == len(stems) and all(stem[:1].isalpha() for stem in stems)
    return stems if is_usable else [f"variable{at + 1}" for at in range(len(stems))]
