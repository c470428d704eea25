"""A control law, and the recording from which its kernel, its response and its C are derived."""

import copy
import math
import traceback
from collections import namedtuple
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from firmware_bridge.errors import LawError
from firmware_bridge.graph.graph import Floats, Graph, Tape, flat, graph_between
from firmware_bridge.laws.parameters import Parameter


class Recording(Struct, frozen=True, cache_hash=True):
    """A law as plain data. Both graphs take the law's settings and its parameters' values.

    `start` also takes the measurements and the outputs, and gives the state. `step` also takes
    the state, the setpoints and the measurements, and gives the outputs and the next state.
    """

    name: str
    parameters: tuple[Parameter, ...]
    settings: int
    setpoints: int
    measurements: int
    outputs: int
    start: Graph
    step: Graph
    delay_lines: tuple[tuple[int, int], ...] = ()

    def __post_init__(self) -> None:
        fixed = self.settings + len(self.parameters) + self.measurements
        sizes = fixed + self.outputs, fixed + self.setpoints + self.states, self.outputs
        if (self.start.inputs, self.step.inputs, len(self.step.outputs) - self.states) != sizes:
            raise LawError(
                f"{self.name}.step must return {self.outputs} output, then a state of "
                f"{self.states} values as start does. End it with: return output, (a, b, ...)"
            )

    @property
    def states(self) -> int:
        return len(self.start.outputs)

    @property
    def is_single(self) -> bool:
        """Whether it is one transfer function: one measurement, one output and no delay line."""
        return (self.measurements, self.outputs, self.delay_lines) == (1, 1, ())


@dataclass(frozen=True, eq=False)
class ControlLaw:
    """The base class of every control law. Subclass it to tune and export a law of your own.

    A subclass names its `parameters`, and writes `start` and `step`. Both are traced: they run on
    symbolic stand-ins for numbers, so they cannot branch on a value (use `numpy.where`), and must
    keep all that changes in the state. A signal is one number, or a tuple where the law has
    several. See docs/your-own-controller.md.

    Parameters
    ----------
    period : float, default 1.0
        The control period, in seconds.
    low, high : float, optional
        The limits of the output, which by default has none. `tune` sets these and the period to the
        loop's own.

    Attributes
    ----------
    parameters : tuple
        What is tuned, each made by `Gain`, `Time` or `Number`.
    setpoints, measurements, outputs : int
        How many of each signal the law has. The default is 1.
    """

    period: float = 1.0
    low: float = -math.inf
    high: float = math.inf

    parameters = tuple[Parameter, ...]()
    setpoints = measurements = outputs = 1
    shared = tuple[str, ...](("period", "low", "high"))
    """The attributes that may change without a new recording, and so without a new kernel."""
    delay_lines = tuple[tuple[int, int], ...]()
    """Dead times within the law, as pairs: an index in the state, and a number of steps.

    That state's values come back so many steps later than usual. Until then they are 0.
    """

    def start(self, p: Any, measured: Any, output: Any) -> Floats:
        """Return the state for a bumpless start: that of a loop which is already at rest.

        Parameters
        ----------
        p : namedtuple
            The parameters' values, by name.
        measured : float or tuple
            The first reading.
        output : float or tuple
            The output that holds the plant at that reading.

        Returns
        -------
        tuple of float
            The state for the first `step`. By default it is empty.
        """
        return ()

    def step(self, p: Any, state: Floats, setpoint: Any, measured: Any) -> tuple[Any, Floats]:
        """Run one control period.

        Parameters
        ----------
        p : namedtuple
            The parameters' values, by name.
        state : tuple of float
            From `start`, or from the step before.
        setpoint, measured : float or tuple
            This period's setpoint and reading.

        Returns
        -------
        output : float or tuple
            The drive, which is then clamped to the limits.
        state : tuple of float
            The next state, as long as that from `start`.
        """
        raise LawError("It has no step. Define step(self, p, state, setpoint, measured)")

    def guess(self, frequencies: np.ndarray, response: np.ndarray) -> Mapping[str, float]:
        """Suggest starting values for the search. Overriding this is optional.

        Parameters
        ----------
        frequencies : ndarray
            Angular frequencies, in rad/s.
        response : ndarray
            The plant's complex frequency response at each.

        Returns
        -------
        mapping of str to float
            Values for any of the parameters, by name.
        """
        return {}

    def clamp(self, wanted: Any) -> Any:
        """Clamp a value to the output limits.

        The output is clamped anyway, but anti-windup needs to know by how much.

        Parameters
        ----------
        wanted : float
            The output before the limits.

        Returns
        -------
        float
            The nearest value from `low` to `high`.
        """
        return np.clip(wanted, self.low, self.high)

    def at(self, period: float, low: float = -math.inf, high: float = math.inf) -> Self:
        return self.having(period=period, low=low, high=high)

    def having(self, **changes: Any) -> Self:
        """A copy with other values of `shared` attributes."""
        vars(changed := copy.copy(self)).update(changes)
        vars(changed).pop("settings", None)
        return changed

    @property
    def names(self) -> list[str]:
        return [parameter.name for parameter in self.parameters]

    @cached_property
    def settings(self) -> Floats:
        return tuple(map(float, flat([getattr(self, name) for name in self.shared])))

    @cached_property
    def recording(self) -> Recording:
        return record_law(self)


def record_law(law: ControlLaw) -> Recording:
    name, parameters, tape = type(law).__name__, flat(law.parameters), Tape()
    if not all(isinstance(each, Parameter) for each in parameters) or (
        len({each.name for each in parameters}) < len(parameters)
    ):
        raise LawError(f"Give {name} parameters of distinct names, as (Gain('k'), Time('lag'))")
    settings = {key: tape.inputs(len(flat(getattr(law, key)))) for key in law.shared}
    law = law.having(
        **{k: v if isinstance(getattr(law, k), tuple) else v[0] for k, v in settings.items()}
    )
    named: Any = namedtuple("Parameters", [each.name for each in parameters])  # type: ignore[misc]
    p = named(*tape.inputs(len(parameters)))
    fixed, signals = [*settings.values(), p], (law.setpoints, law.measurements, law.outputs)
    setpoints, measured, outputs = (signal(tape.inputs(count)) for count in signals)

    start = _recorded(name, law.start, fixed, p, measured, outputs)
    state = tape.inputs(len(start.outputs))
    step = _recorded(name, _within_limits(law), fixed, p, state, setpoints, measured)
    lines = tuple(line for line in law.delay_lines if line[1] > 0)
    return Recording(name, parameters, len(flat(fixed)) - len(p), *signals, start, step, lines)


def signal(values: Sequence[Any]) -> Any:
    """A signal in the form that `start` and `step` take: one number, or a tuple of several."""
    return values[0] if len(values) == 1 else tuple(values)


def _within_limits(law: ControlLaw) -> Callable[..., Floats]:
    def step(*arguments: Any) -> Floats:
        found = flat(law.step(*arguments))
        return *map(law.clamp, found[: law.outputs]), *found[law.outputs :]

    return step


def _recorded(name: str, method: Callable[..., Any], fixed: Any, p: Any, *signals: Any) -> Graph:
    try:
        graph, again = (graph_between([fixed, signals], method(p, *signals)) for _ in range(2))
    except Exception as error:
        cause = str(error) if isinstance(error, LawError) else f"It raised {error!r}. Correct it"
        machinery = Path(np.__file__).parent, Path(__file__).parents[1]
        frames = traceback.extract_tb(error.__traceback__)
        own = [f for f in frames if not any(map(Path(f.filename).is_relative_to, machinery))]
        if not own and error.__suppress_context__:  # A part of this law has named its line.
            raise
        where = f"{own[-1].filename}, line {own[-1].lineno}, `{own[-1].line}`" if own else name
        raise LawError(f"{where}: in {method.__name__}: {cause}.") from None
    if graph != again:
        raise LawError(
            f"{name}.{method.__name__} answers the same values differently each time. Keep what "
            "changes in the state, not in self, and draw no random numbers."
        )
    return replace(
        graph, constants=tuple(np.clip(graph.constants, -1e308, 1e308).tolist())
    )  # For JSON.
