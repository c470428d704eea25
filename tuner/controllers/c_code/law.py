"""The user's code as a control law, and its closed loop in the worker process."""

import functools
import keyword
from collections.abc import Callable, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from firmware_bridge.c_code.build import Build
from firmware_bridge.c_code.sources import Function
from firmware_bridge.c_code.tunables import Tunable
from firmware_bridge.c_code.worker import CodeFault, Worker
from firmware_bridge.errors import LawError
from firmware_bridge.graph.graph import Floats
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.parameters import Parameter
from firmware_bridge.messages import option
from tuner.controllers.c_code.plant_source import experiments_source, numbers_of
from tuner.designs.evaluation.problem import closed_loop
from tuner.loop.meters import FullMeter
from tuner.loop.simulation import Loop, Stimulus


class Command(IntEnum):
    """What the worker is asked to do, as in experiments.c.in."""

    SIMULATE, MEASURE, TAKE_OVER, STEP = range(4)


class RunIn(NamedTuple):
    """How a loop is left to settle before an experiment.

    It is at rest once its error stays within `tolerance` for a `window` of periods, and is given at
    most `patience` periods.
    """

    window: int = 1
    tolerance: float = 0.0
    patience: int = 0


class Code:
    """The user's code in worker processes, one for each form of plant. `build` compiles it.

    Nothing is compiled until an experiment is asked for.
    """

    def __init__(
        self,
        function: Function,
        tunables: Sequence[Tunable],
        build: Callable[[], Build],
        keeps_errors: bool = False,
    ) -> None:
        self.function, self.tunables, self.build = function, tunables, functools.cache(build)
        self.workers: dict[str, Worker] = {}
        self._keeps_errors = keeps_errors

    def worker(self, stepper: Any) -> Worker:
        if (source := experiments_source(stepper)) not in self.workers:
            self.workers[source] = self.new_worker(stepper)
        return self.workers[source]

    def new_worker(self, stepper: Any) -> Worker:
        return Worker(self.build(), experiments_source(stepper), self._keeps_errors)


class CompiledLaw(ControlLaw):
    """A law that is the user's `code`. The code gets each reading and setpoint plus `origin`.

    It has no graph, so its recording only names its parameters, and gives no number.
    """

    origin, run_in = 0.0, RunIn()

    def __init__(self, code: Code) -> None:
        self.code = code
        self.parameters = tuple(
            Parameter(_identifier(each.name), False, 0, None, None) for each in code.tunables
        )

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        return np.sqrt(-1 - abs(measured)), ()


class CompiledLoop(Loop):
    """A closed loop of the user's code. Each candidate is switched on afresh, and run in."""

    law: CompiledLaw

    def totals(
        self,
        values: np.ndarray,
        stimulus: Stimulus,
        steps: int,
        meter: Any = None,
        traces: np.ndarray | None = None,
        stride: int = 1,
    ) -> np.ndarray:
        meter, rows = meter or FullMeter(0.0, 0.0, 0.0), 0 if traces is None else traces.shape[2]
        own = [stimulus.setpoint, stimulus.load, steps, stride, rows], numbers_of(meter)
        series = stimulus.later, stimulus.noise, stimulus.bends
        count = len(meter.empty)
        found = self.ask(
            Command.SIMULATE, values, stimulus.operating_input, [*own, *series], count + 3 * rows
        )
        if traces is not None:
            traces[:] = found[:, count:].reshape(traces.shape)
        return np.vstack([np.zeros(len(values)), found[:, :count].T])  # It has no tail cost.

    def ask(
        self,
        command: Command,
        values: np.ndarray,
        operating_input: float,
        own: Sequence[Any],
        count: int,
    ) -> np.ndarray:
        """Run an experiment with its `own` arrays, and return `count` numbers for each candidate.

        A crash raises LawError. So does an output that is no number, under the present values.
        Under others, it only rules those out.
        """
        law, tunables = self.law, self.law.code.tunables

        def run(rows: np.ndarray, trapping: bool) -> np.ndarray:
            request = self.request(command, rows, operating_input, own, trapping)
            return law.code.worker(self.stepper).ask(request, len(rows) * (1 + count))

        present = np.array([each.present for each in tunables])
        try:
            found = run(values, trapping=False).reshape(len(values), -1)
        except CodeFault as fault:
            row = values[fault.candidate % len(values)]
            raise LawError(f"{fault} {_when(tunables, row, present)}") from None
        if (values[found[:, 0] != 0] == present).all(axis=1).any():
            place = law.code.function.place
            try:
                run(present[None], trapping=True)
            except CodeFault as fault:
                place = fault.place
            raise LawError(
                f"{place}: your controller gets a result that is not a finite number, as from a "
                f"division by zero. {_when(tunables, present, present)}"
            )
        return found[:, 1:]

    def request(
        self,
        command: Command,
        values: np.ndarray,
        operating_input: float,
        own: Sequence[Any],
        trapping: bool = False,
    ) -> list[Any]:
        """Return the arrays of a request, in the order that experiments.c.in takes them."""
        law, stepper = self.law, self.stepper
        loop = law.period, law.low, law.high, law.origin, operating_input, *law.run_in
        settings = command, trapping, *loop, len(values), self.delay, stepper.parts
        return [settings, values, numbers_of(stepper), stepper.rest, *own]


closed_loop.register(CompiledLaw, CompiledLoop)


def _when(tunables: Sequence[Tunable], values: np.ndarray, present: np.ndarray) -> str:
    """Say under which values the code has failed, and what to do."""
    if (values == present).all():
        return "That is with its present values. Correct it."
    listed = ", ".join(
        f"{each.name} {value:g}" for each, value in zip(tunables, values, strict=True)
    )
    return (
        f"That is with {listed}. Correct it, or keep the search from such values with "
        f"{option('tunable', 'NAME=LOW:HIGH')}."
    )


def _identifier(name: str) -> str:
    """Return a C name as a parameter's, which starts with a letter and is no keyword of Python."""
    name = name if name[0].isalpha() else f"x{name}"
    return f"{name}_" if keyword.iskeyword(name) else name
