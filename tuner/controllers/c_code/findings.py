"""The tuned source, compiled as it is handed over and run through the scenarios again.

That shows whether it does what was simulated, whether its integers overflow, and any windup.
"""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
from msgspec.structs import replace as with_fields

from firmware_bridge.c_code.build import Build
from firmware_bridge.c_code.compiler import CompileError
from firmware_bridge.c_code.tunables import with_values
from firmware_bridge.errors import LawError
from firmware_bridge.messages import option
from firmware_bridge.user_file import UserFile
from tuner.controllers.c_code.law import Code
from tuner.controllers.c_code.problem import CodeProblem
from tuner.designs.evaluation.kinds import Kind
from tuner.designs.evaluation.runs import Scenario
from tuner.loop.simulation import Sketch
from tuner.notices import Notice, warning

SAME = 0.02
"""The share by which two builds' IAEs may differ, from rounding, and still be of the same law."""

WOUND_UP = 0.1
"""An output is wound up if it stays on a limit, after the reading has passed the setpoint, for this
share of a cycle at the critical frequency. A filter's lag is shorter."""

_SANITIZERS = ("-fsanitize=signed-integer-overflow,shift-exponent,float-cast-overflow,bounds",)
_REPORT = re.compile(r"^(?:\./)?(.+?):(\d+):\d+: runtime error: (.*)", re.MULTILINE)
_NARROW_TYPE = re.compile(r"\b(?:int(?:8|16|32)_t|(?<!signed )short(?: int)?)\b")
"""The signed types that are widened. An unsigned one is often meant to wrap, as a timer's is."""


def findings(problem: CodeProblem, files: Sequence[UserFile], values: np.ndarray) -> list[Notice]:
    """Return warnings of overflow and windup, or raise LawError if the tuned source differs."""
    code, scenarios = problem.law.code, problem.spec.scenarios
    tuned = with_values(files, code.tunables, values.tolist())

    def sketches(other: Code) -> list[Sketch]:
        under = replace(problem, law=problem.law.having(code=other))
        return [under.loop(s).sketch(values, s.stimulus, s.steps) for s in scenarios]

    def compiled(sources: Sequence[UserFile], *flags: str) -> Code:
        build = partial(Build, sources, code.function, flags=flags)
        return Code(code.function, code.tunables, build, keeps_errors=True)

    simulated = sketches(code)
    try:
        handed_over = sketches(checked := compiled(tuned, *_SANITIZERS))
    except CompileError:  # Not every compiler comes with the sanitizers' library.
        handed_over = sketches(checked := compiled(tuned))
    if not all(map(_agree, simulated, handed_over)):
        raise LawError(
            f"With the tuned values written in, {files[0].name} does not do what was simulated. "
            "A macro may hold a value that its type cannot, or the code may read a variable that "
            f"it has not set. Give ranges, with {option('tunable', 'NAME=LOW:HIGH')}."
        )
    notices = [*_reported(checked)]
    widened = [with_fields(file, text=_widened(file.text)) for file in tuned]
    if not notices and widened != tuned:
        with suppress(LawError):  # Wider types may clash with the code's other declarations.
            notices += _wrapped(scenarios, handed_over, sketches(compiled(widened)))
    return [*notices, *_windup(problem, simulated)]


def _agree(one: Sketch, other: Sketch) -> bool:
    return bool(np.isclose(one.counted, other.counted, rtol=SAME, equal_nan=True))


def _widened(text: str) -> str:
    return _NARROW_TYPE.sub("long", text)


def _reported(checked: Code) -> Iterator[Notice]:
    """Yield a warning for each of the first lines at which the sanitizers have found a fault."""
    errors = "\n".join(worker.errors for worker in checked.workers.values())
    by_place = {(file, line): what for file, line, what in reversed(_REPORT.findall(errors))}
    for (file, line), what in sorted(by_place.items())[:3]:
        text = (
            f"{file}, line {line} overflows in the simulated steps and loads: {what}. Widen that "
            "type, or clamp the value."
        )
        yield warning("overflow", text, line=int(line))


def _wrapped(
    scenarios: Sequence[Scenario], narrow: Sequence[Sketch], wide: Sequence[Sketch]
) -> Iterator[Notice]:
    """Yield a warning if wider integers change the output, as a narrow one has then wrapped."""
    for scenario, one, other in zip(scenarios, narrow, wide, strict=True):
        if not np.allclose(one.trace.output, other.trace.output, equal_nan=True):
            event = "load" if scenario.kind is Kind.LOAD else "setpoint change"
            text = (
                f"A signed integer of your code is too narrow: with 64 bits for each, it answers a "
                f"{event} of {scenario.size:.3g} differently. Widen its sums and products, or "
                "clamp them before they are stored."
            )
            yield warning("overflow", text)
            return


def _windup(problem: CodeProblem, sketches: Sequence[Sketch]) -> Iterator[Notice]:
    law, direction, longest = problem.law, problem.plant.direction, 0
    for sketch in sketches:
        push, output = direction * sketch.error, sketch.trace.output
        is_late = ((output >= law.high) & (push < 0)) | ((output <= law.low) & (push > 0))
        edges = np.flatnonzero(np.diff(is_late, prepend=False, append=False))
        longest = max(longest, sketch.stride * int((edges[1::2] - edges[::2]).max(initial=0)))
    if longest > max(WOUND_UP * law.run_in.window, 2):
        seconds = longest * law.period
        text = (
            f"Your controller winds up: its output stays on a limit for {seconds:.3g} s after the "
            "reading has passed the setpoint. A larger step would overshoot further. Clamp its "
            "integral, or stop it while the output is on a limit."
        )
        yield warning("windup", text, seconds=seconds)
