"""The design that a run on the rig starts from."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from msgspec.structs import replace

from firmware_bridge.messages import option
from hil.rig import Rig
from plants.interop import to_control
from tuner.designs.base.lookup import reduced, structure_for, structure_of
from tuner.designs.evaluation.costs import IAE, cost_of
from tuner.designs.evaluation.goals import BALANCED, PROFILE, goal_of
from tuner.designs.evaluation.limits import LIMIT_ARGUMENTS
from tuner.designs.request.defaults import noise_gain_limit
from tuner.designs.tune import tune
from tuner.errors import InputError
from tuner.notices import Notice, warning
from tuner.results.design import Design
from tuner.results.model import Model
from tuner.results.plant import StoredPlant
from tuner.results.requirements import Requirements
from tuner.rigs.procedures.on_rig import candidate_of

_TUNE_AGAIN = "identify the rig and run tuner tune on its model"


def first_design(
    rig: Rig, source: Model | Design, seed: int, force: bool = False, **asked: Any
) -> Design:
    """Adapt a design to the rig, or tune one on a model, for the trials to start from.

    `asked` may change the controller, the goal and Ms. A design keeps its gains where it can. If
    more is asked for than the source has, or its law is not a PID, the result holds only the PID to
    start from.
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
            compensation=False,
            **_rigs_own(rig),
            **asked,
        )
    return replace(design, requirements=replace(design.requirements, controller=controller))


def carried(asked: Requirements) -> dict[str, Any]:
    """The arguments of `tune` that still hold on a new model."""
    names = "goal", "ms", "tolerance", "relay_period", *LIMIT_ARGUMENTS
    own = asked.max_noise_gain if _states_noise_gain(asked) else None
    renamed = {"max_noise_gain": own, "crossover": asked.min_crossover}
    return {name: getattr(asked, name) for name in names} | renamed


def check_trial(design: Design, asked: Mapping[str, Any]) -> None:
    """Raise `InputError` if a goal or an Ms is given for a trial that would ignore it.

    They matter only if the trial must first tune a PID.
    """
    named = asked.get("controller")
    if design.law or (named and structure_for(named).terms != structure_of(design).terms):
        return
    if unused := [name for name in ("goal", "ms") if name in asked]:
        raise InputError(
            f"A trial runs the design's gains as they are. Leave {option(unused[0])} out, or "
            "refine them with tuner rig tune."
        )


def on_native_law(design: Design) -> list[Notice]:
    """Warn if the design is for any other law, since our board runs the native PID."""
    if design.requirements.compensation:
        text = (
            "This design's header compensates for a dead band or friction, but the board runs the "
            "plain PID. Its trials check the model, and may stop short of where the header would."
        )
        return [warning("native-on-rig", text)]
    if (target := design.requirements.target) == "native":
        return []
    text = (
        f"This design is for {target}, but the board runs the native PID, whose filter, clamps "
        f"and windup differ. Its trials check the model, and not how {target} will behave. For "
        f"gains to paste there, {_TUNE_AGAIN} with {option('target', target)}."
    )
    return [warning("native-on-rig", text)]


def left_out(design: Design, asked: Mapping[str, Any], on_own_board: bool) -> list[Notice]:
    """Return a warning for each part of the design's requirements that rig trials would drop.

    Dropping any raises `InputError`, unless `asked` names the controller that is to take the
    design's place.
    """
    wanted, named = design.requirements, asked.get("controller")
    lost = on_native_law(design) if on_own_board else []
    cost = cost_of(wanted)
    tuned_for_its_cost = design.law and not named and cost
    if (cost is not IAE or wanted.profile) and not tuned_for_its_cost:
        text = (
            "Trials do not measure the design's own cost or profile, so their result is not tuned "
            f"for it. To have that, {_TUNE_AGAIN}."
        )
        lost.append(warning("cost-left-out", text))
    keeps_schedule = named in (None, wanted.controller) and _has_schedule(design)
    if len(design.cases) > 1 and not keeps_schedule:
        text = (
            f"The design suits {len(design.cases)} plants or setpoints. Trials lead to gains for "
            "this rig at this setpoint alone, which may be unstable at the others. To check the "
            "design as it is, run tuner rig try at each."
        )
        lost.append(warning("cases-left-out", text))
    if lost and not named:
        raise InputError(
            f"{' '.join(notice.text for notice in lost)} To refine it all the same, add "
            f"{option('controller', 'pid' if design.law else wanted.controller)}."
        )
    return lost


def _has_schedule(design: Design) -> bool:
    """Whether the design has a gain schedule, which trials leave intact at other setpoints."""
    return not design.law and math.isfinite(candidate_of(design).reach)


def _on_rig(rig: Rig, design: Design, asked: dict[str, Any]) -> Design:
    """Restate a design as the board will run it, on the model that is nearest to the setpoint."""
    before, settings = design.requirements, rig.settings
    (low, high), (plant, operating) = settings.limits, _nearest(rig, design)
    changes = {
        "target": "native",
        "settings": {},
        "other_laws": (),
        "limits_assumed": before.limits_assumed and before.limits == settings.limits,
        "goal": BALANCED.name if goal_of(before) is PROFILE else before.goal,
        "operating_input": operating,
    }
    if not _states_noise_gain(before):
        changes["max_noise_gain"] = noise_gain_limit(before.noise, high - low)
    wanted = replace(before, **changes | _rigs_own(rig) | asked)
    if wanted.controller != before.controller:
        design = reduced(design)
    controller = replace(design.controller, period=settings.period)
    return replace(design, requirements=wanted, controller=controller, plant=plant, front=None)


def _nearest(rig: Rig, design: Design) -> tuple[StoredPlant, float]:
    """The design's model nearest the rig's setpoint, and an operating input within the limits."""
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
    """Whether the noise gain's limit is the user's own, and not one derived from the noise."""
    if not (asked.max_noise_gain and asked.noise and asked.limits):
        return bool(asked.max_noise_gain and not asked.noise)
    derived = noise_gain_limit(asked.noise, float(np.ptp(asked.limits)))
    return asked.max_noise_gain < 0.999 * (derived or math.inf)
