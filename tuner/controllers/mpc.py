"""A printer firmware's model predictive control, whose parameters are constants of the heater.

They are first derived from the fitted heater. The firmware's model has one lag and linear losses,
so the search may then move them, and the further the more that model misses the fitted one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge import targets
from firmware_bridge.export.mpc import MpcTarget
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.mpc import CONSTANTS
from firmware_bridge.messages import option
from plants.dynamics import OperatingPoint
from tuner.designs.base.blocks import Block, Knob, Knobs
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.base.structure import Tuned
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.exports.exporter import CompositeExporter
from tuner.notices import Notice, note
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape, check_limits

_MATCHED_LAGS = np.radians([90, 120])
"""Between these lags in phase, the block's heat capacity and the sum of the lags shape a heater's
response. Its losses rule below them, and how the lags are split rules above."""

_LEAST_ROOM = 0.02
"""The share by which the constants may always move. No fit gives them more exactly."""

_CLEARLY_OFF = 0.1
"""The share by which a response or a constant must miss the heater's own to count as different.
The fit itself, and the firmware's calibration, miss by up to about this."""

_ROOM_OF_FREE_CONSTANTS = 2.0
"""As a multiple of the misfit. Of two equal lags, the best constants may stand for both or for
little more than one, and so lie about twice as far away as the response does."""

_NOT_A_HEATER = (
    "MPC's model is a heater: a block that warms with the power, loses heat to the room, and is "
    "read by a sensor that lags. This plant does not behave like one. Tune a PID for it."
)


class HeaterModel(NamedTuple):
    """The firmware's model that is nearest to a heater. `constants` are in the law's order.

    `misfit` is the share by which its response misses the heater's, at the sensor's own pace.
    """

    constants: np.ndarray
    misfit: float

    @property
    def is_obeyed(self) -> bool:
        """If not, the heater has no true capacity and responsiveness, only ones that serve."""
        return self.misfit < _CLEARLY_OFF

    @property
    def room(self) -> float:
        """The share by which a search may move those two."""
        if self.is_obeyed:
            return max(self.misfit, _LEAST_ROOM)
        return _ROOM_OF_FREE_CONSTANTS * self.misfit


def nearest_model(point: OperatingPoint, watts: float, period: float) -> HeaterModel:
    """For a heater at this operating point, to which a unit of input gives so many `watts`."""
    plant = point.linear
    if plant.growth or plant.integrators or plant.gain <= 0:
        raise InputError(_NOT_A_HEATER)
    frequencies, response = np.geomspace(1e-5, 1 / period, 200), np.vectorize(plant.response)
    lags = -np.unwrap(np.angle(response(frequencies)))
    # A heater with next to no lag reaches neither end, and is matched at the highest frequencies.
    ends = np.interp(_MATCHED_LAGS, np.maximum.accumulate(lags), frequencies)
    s = 1j * np.geomspace(min(ends[0], ends[1] / 2), ends[1], 20)
    # The model's inverse is the polynomial (capacity·s + loss)(lag·s + 1).
    terms = np.vander(s, 3) * response(s.imag)[:, None] / watts
    wanted = np.append(np.ones(len(s)), np.zeros(len(s)))
    inverse = np.linalg.lstsq(np.vstack([terms.real, terms.imag]), wanted)[0]
    second, first, loss = inverse
    capacity = (first + np.sqrt(max(first**2 - 4 * second * loss, 0.0))) / 2
    if capacity <= 0:
        raise InputError(_NOT_A_HEATER)
    responsiveness = 1 / max(second / capacity, period)
    modelled = watts / np.polyval(inverse, 1j * responsiveness)
    misfit = float(abs(plant.response(responsiveness) / modelled - 1))
    transfer = watts * _input_per_degree(point)
    return HeaterModel(np.array([capacity, responsiveness, transfer]), misfit)


def _input_per_degree(point: OperatingPoint) -> float:
    """The input that holds the point, over its rise above the room."""
    if not point.is_nonlinear:
        return 1 / point.linear.gain
    rise = point.output - point.dynamics.under(0.0).output
    return point.input / rise if rise > 0 else 1 / point.linear.gain


class Mpc(Composite):
    """The structure of a printer firmware's MPC.

    The shape holds the `fan_increments` that the firmware has measured, if the log has them.
    """

    title, is_linear, is_plant_model = "MPC", False, True
    targets = targets.MPC_NAMES

    def __init__(self, name: str, target: str, shape: Shape) -> None:
        super().__init__(name, target, shape)
        if target not in self.targets:
            choices = " or ".join(option("target", each) for each in self.targets)
            raise InputError(f"MPC is a printer firmware's own law. Use {choices}.")

    def check_target(self, target: str, fixed_point: bool = False) -> None:
        if target != self.target or fixed_point:
            raise InputError(
                f"These constants were tuned for {self.target}, and are exported only as its "
                f"settings. For another law, tune again with its {option('target')}."
            )

    def build(self, whole: bool) -> ControlLaw:
        firmware = targets.load(self.target)
        assert firmware.whole
        return firmware.whole if whole else firmware.law

    def shape_for(self, spec: Spec) -> Shape:
        asked, machine = spec.requirements, spec.model and spec.model.machine
        firmware = asked.firmware
        assert isinstance(firmware, MpcTarget)
        firmware.check_heater(
            asked.part, asked.move.end if asked.move and asked.is_absolute else None
        )
        if not (machine and machine.target == self.target):
            return {}
        logged, power = machine.constants, asked.settings["heater_power"]
        if not (still := logged.get("ambient_transfer")):
            return {}
        # They were measured in the watts of the heater_power that was then in force.
        scale = power / machine.settings.get("heater_power", power)
        with_fan = [value for name, value in logged.items() if name.startswith("fan_ambient")]
        return {"fan_increments": [scale * (each - still) for each in with_fan]}

    def problem(self, spec: Spec) -> Problem:
        asked = spec.requirements
        assert asked.firmware.whole
        law, whole = (
            own.having(recording=usual.recording).at(spec.period, *check_limits(asked.limits))
            for own, usual in ((asked.firmware.law, self.law), (asked.firmware.whole, self.whole))
        )
        return Problem(spec, law, integrates=True, whole=whole)


class MpcSearch(BlockSearch, of=Mpc):
    """Searches near the constants that are derived from the fitted heater."""

    def derived_values(self, spec: Spec) -> np.ndarray:
        return _model_of(self.structure.problem(spec)).constants

    def is_refuted(self, candidate: Tuned) -> bool:
        model = _model_of(candidate.problem)
        *others, transfer = np.abs(candidate.values / model.constants - 1) > _CLEARLY_OFF
        return bool(transfer or (model.is_obeyed and any(others)))

    def blocks(self, problem: Problem, for_steps: bool) -> list[Block]:
        """Return coordinates for the heat capacity and the sensor's responsiveness.

        The ambient transfer stays. A higher one would arrive sooner, but it warms the model's
        room, and so weakens the feedforward for the fan and the filament by as much.
        """
        model = _model_of(problem)
        (capacity, responsiveness, transfer), room = model.constants, 1 + model.room
        free = [
            Knob(name, value, np.log(room), value / room, value * room, geometric=True, spread=0.5)
            for name, value in zip(CONSTANTS, (capacity, responsiveness), strict=False)
        ]
        return [Knobs(*free, Knob(CONSTANTS[-1], transfer))]

    def advice(self, problem: Problem, values: np.ndarray) -> Iterator[Notice]:
        own, misfit = model = _model_of(problem)
        text = (
            f"The fitted heater has a heat capacity of {number(own[0])} J/K, and a sensor "
            f"responsiveness of {number(own[1])} a second. The firmware's simpler model misses its "
            f"response by {misfit:.0%}, so the search could move them by {model.room:.0%}."
        )
        yield note("heater-constants", text, **dict(zip(CONSTANTS, own.tolist(), strict=True)))


class MpcExporter(CompositeExporter, of=Mpc):
    """Exports the constants as the firmware's own settings."""

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        firmware = design.requirements.firmware
        law = handover.law.having(
            fan_increments=tuple(self.structure.shape.get("fan_increments", ()))
        )
        return {firmware.file_name: firmware.export(handover._replace(law=law))}


def _model_of(problem: Problem) -> HeaterModel:
    law: Any = problem.law
    return nearest_model(problem.spec.nominal, law.heater_power / law.full_power, law.period)


STRUCTURE = Mpc
