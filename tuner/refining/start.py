"""The design that a run on the rig starts from."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from msgspec.structs import replace

from hil.rig import Rig
from plants.interop import to_control
from tuner.analysis.limits import UNLIMITED
from tuner.notices import Notice, warning
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements
from tuner.specification.defaults import noise_gain_limit
from tuner.structures.lookup import structure_for, structure_of
from tuner.tuning.tune import tune


def first_design(
    rig: Rig, source: Model | Design, seed: int, force: bool = False, **asked: Any
) -> Design:
    """`asked` may change the controller, the goal and Ms. A design's gains stay where they can.

    If it asks for more than the source has, the design holds only the PID to start from. So it
    does for a law of another kind.
    """
    if isinstance(source, Design) and source.law:
        stored, operating = _nearest(rig, source)
        wanted, linear = source.requirements, stored.linear()
        usual = {"ms": max(wanted.ms, 1.4), "step": wanted.step, "noise": wanted.noise}
        asked = usual | {"operating_input": operating, "delay": linear.delay} | asked
        source = to_control(linear)
    elif isinstance(source, Design):
        design = _on_rig(rig, source, asked)
        wanted = design.requirements
        if structure_for(wanted.controller).terms == structure_of(source).terms:
            return design
        plant = design.plant.linear()
        source = to_control(plant)
        asked = {**carried(wanted), "controller": wanted.controller, "delay": plant.delay}
    controller = asked.get("controller", "pid")
    asked["controller"] = structure_for(controller).terms
    with rig.board.attended():
        design = tune(
            source,
            period=rig.settings.period,
            force=force,
            seed=seed,
            progress=rig.progress,
            **_rigs_own(rig),
            **asked,
        )
    return replace(design, requirements=replace(design.requirements, controller=controller))


def carried(asked: Requirements) -> dict[str, Any]:
    """The arguments of `tune` that still hold on a new model."""
    names = "goal", "ms", "tolerance", *(name for name in UNLIMITED if "crossover" not in name)
    own = asked.max_noise_gain if _states_noise_gain(asked) else None
    renamed = {"max_noise_gain": own, "crossover": asked.min_crossover}
    return {name: getattr(asked, name) for name in names} | renamed


def caveats(design: Design, start: Design, refining: bool) -> Iterator[Notice]:
    """What a run on the rig leaves out of a stored design, whose `first_design` is `start`."""
    asked, reach = design.requirements, structure_of(start).on_rig().candidate(start).reach
    if asked.target != "native":
        yield warning(
            "native-on-rig",
            f"This design is for {asked.target}, but the board runs the native PID, whose filter, "
            "clamps and windup differ. "
            + (
                f"The result is a native design: do not paste its gains into {asked.target}. Run "
                f"tuner tune on the new model.json, with --target {asked.target}."
                if refining
                else f"The trial checks the model, and not how {asked.target} will behave."
            ),
        )
    if refining and (asked.cost != "iae" or asked.profile):
        yield warning(
            "cost-left-out",
            "Trials compare the IAE of a step and a load, so the design's own cost or profile is "
            "left out. To tune for it, run tuner tune on the new model.json.",
        )
    if refining and len(design.cases) > 1 and math.isinf(reach):
        yield warning(
            "cases-left-out",
            f"The design suited {len(design.cases)} plants or setpoints. The result is tuned for "
            "this rig at this setpoint alone, and has no schedule.",
        )


def _on_rig(rig: Rig, design: Design, asked: dict[str, Any]) -> Design:
    """As the board will run it, on the model that is nearest to the setpoint."""
    before, settings = design.requirements, rig.settings
    (low, high), (plant, operating) = settings.limits, _nearest(rig, design)
    changes = {
        "target": "native",
        "goal": "balanced" if before.goal == "profile" else before.goal,
        "operating_input": operating,
    }
    if not _states_noise_gain(before):
        changes["max_noise_gain"] = noise_gain_limit(before.noise, high - low)
    wanted = replace(before, **changes | _rigs_own(rig) | asked)
    if wanted.controller != before.controller:
        design = structure_of(design).reduced(design)
    controller = replace(design.controller, period=settings.period)
    return replace(design, requirements=wanted, controller=controller, plant=plant, front=None)


def _nearest(rig: Rig, design: Design) -> tuple[StoredPlant, float]:
    """The design's model at the setpoint, and an input to work from."""
    (low, high), setpoint = rig.settings.limits, rig.settings.setpoint or 0.0
    plant, operating = design.plant, design.requirements.operating_input
    if len({case.setpoint for case in design.cases}) > 1:
        case = min(design.cases, key=lambda case: abs(case.setpoint - setpoint))
        plant, operating = case.plant, case.operating_input
    return plant, operating if low < operating < high else (low + high) / 2


def _rigs_own(rig: Rig) -> dict[str, Any]:
    low, high = limits = rig.settings.limits
    return {"limits": limits, "safe_output": min(max(rig.safe_output, low), high)}


def _states_noise_gain(asked: Requirements) -> bool:
    """Whether the limit is the user's own, and not one that follows from the noise."""
    if not (asked.max_noise_gain and asked.noise and asked.limits):
        return bool(asked.max_noise_gain and not asked.noise)
    derived = noise_gain_limit(asked.noise, float(np.ptp(asked.limits)))
    return asked.max_noise_gain < 0.999 * (derived or math.inf)
