"""Nested loops on one actuator: each one's output is the setpoint of the next one in.

A process's loops are searched together. A motor drive's are tuned from the inside out, and the
search may then only slow them down.
"""

import math
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np

from firmware_bridge import targets
from firmware_bridge.export.target import Handover
from firmware_bridge.laws.law import ControlLaw
from firmware_bridge.laws.nested import BRAKING, Nested, Servo
from firmware_bridge.laws.terms import Terms
from firmware_bridge.messages import option
from firmware_bridge.targets.simplefoc import cascade_header
from plants.dynamics import Dynamics
from plants.network import Network
from tuner.controllers.nested.braking import slowed, stopping_in_time
from tuner.controllers.nested.choices import by_loop, chosen_layout, samples_of
from tuner.controllers.nested.inner_signals import about_inner_signals, moves
from tuner.controllers.nested.layout import MAX_LOOPS, CascadeLayout
from tuner.controllers.nested.motors import as_rigid_motor
from tuner.controllers.nested.problem import CascadeProblem, links_of
from tuner.controllers.nested.shaping import shaped_loops
from tuner.controllers.pid.block import PidBlock, response_of
from tuner.designs.base.blocks import Block, Knob, Knobs, Named
from tuner.designs.base.composite import BlockSearch, Composite
from tuner.designs.base.lookup import running
from tuner.designs.evaluation.spec import Spec
from tuner.errors import InputError
from tuner.exports.exporter import CompositeExporter
from tuner.notices import Notice
from tuner.options import values
from tuner.options.option import OptionGroup, declare
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.results.design import Design
from tuner.results.metrics import number
from tuner.results.requirements import Shape

LONGEST_RESET = 20.0
"""The bound on an outer loop's Ti, times the frequency in rad/s at which its link lags by 180°."""

SLOWEST_PACE = 0.1
"""The least share of their speed to which a requirement may slow a drive's loops."""


class Options(OptionGroup):
    signal_limits = declare(
        values.by_name(values.interval("LOW HIGH"), "COLUMN"),
        "Bound the setpoint of a cascade's inner loop, such as a current or a speed. A motor's "
        "are by default the most that the log shows.",
        label="Bounds of a cascade's inner signals",
        example="{ speed = [-150, 150], current = [-5, 5] }",
    )
    loop = declare(
        values.by_name(
            values.together(
                values.choice(("auto", "p", "pi", "pid"), placeholder="TYPE"),
                values.number("PERIOD", above=0),
            ),
            "COLUMN",
        ),
        "The type of one of a cascade's loops (auto, p, pi or pid), and its period in seconds. "
        "That is a whole multiple of the period of the next loop in.",
        label="Types and periods of a cascade's loops",
        example='{ position = ["p", 0.004], speed = ["auto", 0.001] }',
    )
    outer_period = declare(
        values.number("S", above=0),
        "A cascade's outermost loop runs only this often. It is a whole multiple of the period.",
        unit="seconds",
        label="Period of a cascade's outer loop, in s",
        example="2",
    )


class Cascaded(Composite):
    title, targets, takes_several = "Cascade", ("native", "simplefoc"), True

    def adapted(self, plant: Dynamics) -> Dynamics:
        count = len(plant.links) if isinstance(plant, Network) else 1
        if not (isinstance(plant, Network) and 2 <= count <= MAX_LOOPS):
            raise InputError(
                f"A cascade has 2 to {MAX_LOOPS} measurements, and the plant has {count}. Give "
                f"{option('output')} once for each, the outermost first, or use "
                f"{option('controller', 'pid')}."
            )
        return as_rigid_motor(plant).only(count, 1)

    def suited(self, spec: Spec) -> Self:
        """Return this cascade laid out for the plant. The options by column become numbers."""
        return type(self)(self.name, self.target, self.shape_for(spec))

    def shape_for(self, spec: Spec) -> Shape:
        count, outer = len(links_of(spec)), self.shape.get("outer_period", 0.0)
        periods = [outer, *[0.0] * (count - 1)]
        if self.shape.get("loops") == count:
            # A stored design keeps its law on another plant, and its loops their periods.
            every = samples_of(self.shape.get("periods", periods), spec)
            return self.shape | {"every": list(every)}
        loops, limits = (
            by_loop(name, self.shape.get(name, {}), spec) for name in ("loop", "signal_limits")
        )
        if outer and loops.get(0, (None, outer))[1] != outer:
            raise InputError(
                f"{option('outer_period')} and {option('loop')} give the outermost loop two "
                "periods. Leave one out."
            )
        periods = [loops[at][1] if at in loops else usual for at, usual in enumerate(periods)]
        types = {at: terms for at, (terms, _) in loops.items() if terms != values.AUTOMATIC}
        layout = chosen_layout(spec, samples_of(periods, spec), types, limits)
        return layout.shape | {"periods": periods}

    @cached_property
    def layout(self) -> CascadeLayout:
        return CascadeLayout.of(self.shape)

    @property
    def integrates(self) -> bool:
        """Whether the outermost error vanishes. A position's does by its speed loop's integral."""
        return "i" in "".join(self.layout.terms[: 1 + self.layout.has_position])

    @property
    def loops(self) -> list[Terms]:
        """The PID of each loop, from the outermost."""
        pid = targets.load(self.target).law
        return [Terms(terms, f"_{at}", pid) for at, terms in enumerate(self.layout.terms, 1)]

    def build(self, whole: bool) -> ControlLaw:
        layout = self.layout
        kind, *more = (
            (Servo, BRAKING) if layout.has_position and self.target == "native" else (Nested,)
        )
        if whole:
            return kind(self.loops, layout.every, layout.ends(), *more)
        return Nested(self.loops, [1] * len(layout.every), (), *more)

    def problem(self, spec: Spec) -> CascadeProblem:
        """Return the tuning problem, in which a slower loop counts as a delayed one for Ms.

        The delay is the mean age of a drive's reading, which is the lag of its hold. A process's
        reading counts as being as old as it can get.
        """
        layout, whole = self.layout, self.whole.having(recording=self.whole.recording)
        share = 0.5 if layout.is_drive else 1.0
        problem = CascadeProblem(
            spec,
            law := super().problem(spec).law,
            self.integrates,
            whole=whole.at(*law.settings[:3]),
            staleness=tuple(share * (every - 1) * spec.period for every in layout.every),
            layout=layout,
        )
        return replace(problem, inside_out=cache(partial(_inside_out, problem)))


def _inside_out(problem: CascadeProblem) -> Named:
    named = shaped_loops(problem)
    return stopping_in_time(problem, named) if problem.layout.has_position else named


class CascadeSearch(BlockSearch, of=Cascaded):
    """Searches all the gains of a process's loops together, or how far to slow a drive's."""

    structure: Cascaded

    def blocks(self, problem: Any, for_steps: bool) -> list[Block]:
        """Return two knobs for a drive, and otherwise a block of PID coordinates for each loop.

        With the loop inside it closed, an outer loop's plant is about its own link divided by the
        inner one.
        """
        layout = self.structure.layout
        if layout.is_drive:
            pace = Knob("pace", 1.0, 0.5, SLOWEST_PACE, 1.0, geometric=True, spread=1.0)
            return [Knobs(pace, pace._replace(name="outer_pace"))]
        links, period, blocks = links_of(problem.spec), problem.spec.period, list[Block]()
        for at, (terms, own) in enumerate(zip(layout.terms, links, strict=True), 1):
            inner = links[at] if at < len(links) else None
            top, bottom = (
                response_of(own, period),
                response_of(inner, period) if inner else np.ones_like,
            )
            sign = own.direction * (inner.direction if inner else 1)
            seen = lambda frequencies, a=top, b=bottom: a(frequencies) / b(frequencies)  # noqa: E731
            block = PidBlock(terms, problem, for_steps and at == 1, f"_{at}", seen, sign)
            if inner:  # For loads at the actuator alone, it would be best with no integral.
                lags = math.inf if own.integrators else own.lateness + own.delay + period
                block.longest_reset = min(lags, LONGEST_RESET / own.critical_frequency)
            blocks.append(block)
        return blocks

    def derived(self, named: Named, problem: Any) -> Named:
        """Return a drive's values: all its loops slowed to one pace, and the outermost further."""
        if not (layout := self.structure.layout).is_drive:
            return {}
        pace, count = named["pace"], len(layout.terms)
        found = {name: np.full_like(pace, each) for name, each in problem.inside_out().items()}
        for loop in range(1, count + 1):
            found = slowed(found, loop, pace, keeps_reset=layout.has_current and loop == count)
        return slowed(found, 1, named["outer_pace"])

    def advice(self, problem: Any, values: np.ndarray) -> list[Notice]:
        return list(about_inner_signals(problem, values))


class CascadeExporter(CompositeExporter, of=Cascaded):
    """Exports settings for SimpleFOC's own cascade, and generated C otherwise."""

    structure: Cascaded

    def files(self, design: Design, handover: Handover) -> dict[str, str]:
        if self.structure.target == "simplefoc":
            speed = self.structure.layout.bounds[0]
            limit = speed.high if speed.binds else None
            return {"controller_simplefoc.h": cascade_header(handover, limit)}
        loops = [f"{label}, on {text}." for label, text in _loop_rows(self.structure, design)]
        notes = [*loops, *handover.notes]
        return super().files(design, handover._replace(notes=notes, unbounded=handover.law))

    def moved(self, design: Design, target: str, period: float) -> dict[str, Any]:
        raise InputError(
            f"Each firmware's cascade has a law of its own. Tune with {option('target', target)}."
        )


class CascadeWording(ControllerWording, of=Cascaded):
    """Shows a row for each loop, from the outermost, and what the inner signals do."""

    structure: Cascaded

    def rows(self, design: Design) -> Rows:
        return _loop_rows(self.structure, design)

    def page_variables(self, design: Design) -> dict[str, Any]:
        from tuner.controllers.nested.figure import move_figure
        from tuner.report.drawing import embedded

        problem: Any
        problem, tuned = running(design)
        pictures = [embedded(move_figure(problem, each)) for each in moves(problem, tuned)]
        return {"section": "cascade.html", "inner_signals": pictures}


def _loop_rows(cascade: Cascaded, design: Design) -> Rows:
    assert design.network
    layout, rows = cascade.layout, []
    each = zip(design.network.outputs, cascade.loops, layout.every, strict=True)
    for at, (output, loop, every) in enumerate(each):
        parts = [ControllerWording(cascade).described(design, loop.names)]
        if at == 0 and BRAKING in cascade.law.parameters:
            parts.append(f"braking {number(design.controller.braking, digits=4)}")
        if every > 1:
            parts.append(f"every {every} periods")
        if at and (bounds := layout.bounds[at - 1]).binds:
            parts.append(f"setpoint from {bounds.low:g} to {bounds.high:g}")
        rows.append((f"Loop {at + 1}", f"{output.name}: {', '.join(parts)}"))
    return rows


STRUCTURE = Cascaded
