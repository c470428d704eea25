"""The fixed-point loop, with its converters, simulated beside the float one."""

from dataclasses import replace

import numpy as np

from firmware_bridge.export.fixed_point import Scaled
from firmware_bridge.messages import option
from tuner.designs.base.lookup import baseline
from tuner.errors import InfeasibleError
from tuner.loop.settling import settle
from tuner.loop.simulation import Stimulus
from tuner.notices import Notice, note, warning
from tuner.results.design import Design

TOLERATED, REFUSED = 0.01, 0.5
"""The shares by which the fixed-point IAE may differ from float's: unwarned, and at all."""

_BAND = 0.02


def judge(design: Design, scaled: Scaled) -> list[Notice]:
    """Return notices on the fixed-point scaling, and on how its IAE compares with floating point.

    Raise InfeasibleError if the counts are too coarse to control with.
    """
    law = scaled.law
    top = law.sensor_low + law.sensor_max * law.sensor_step
    counts = (
        f"Setpoints and readings are counts: 0 is {law.sensor_low:g} and {law.sensor_max:.0f} is "
        f"{top:g}. Outputs are counts too, from {law.output_min:.0f} to {law.output_max:.0f}, "
        f"each worth {law.output_step:g}."
    )
    notes, pairs = [note("counts", counts)], compare(design, scaled) if design.metrics.ms else {}
    if not pairs:
        return [
            *notes,
            warning(
                "unsimulated",
                "No model comes to rest under these gains, so fixed point is unsimulated.",
            ),
        ]
    linear = ", on the linear form of the plant" if design.requirements.load is not None else ""
    notes += [
        note(
            "fixed-point",
            f"IAE after {event}: {fixed:.4g} in fixed point, {exact:.4g} in float "
            f"({fixed / exact - 1:+.2%}){linear}.",
        )
        for event, (fixed, exact) in pairs.items()
    ]
    shares = {event: abs(fixed / exact - 1) for event, (fixed, exact) in pairs.items()}
    worst = max(shares, key=shares.__getitem__)
    doubt = (
        f"In fixed point, the IAE after {worst} is {shares[worst]:.1%} off float's. A sensor "
        f"count is {law.sensor_step:.2g} and an output count {law.output_step:.2g}, where float's "
        "are ideal. If those are your hardware's, float would suffer as much. If not, narrow "
        f"{option('sensor_range')}, or give more {option('sensor_counts')} or "
        f"{option('output_counts')}."
    )
    if not shares[worst] <= REFUSED:
        raise InfeasibleError(doubt)
    if shares[worst] > TOLERATED:
        notes.append(warning("coarse-counts", doubt))
    return notes


def compare(design: Design, scaled: Scaled) -> dict[str, tuple[float, float]]:
    """Return the IAE in fixed point and in floating point, for a setpoint step and for a load.

    Each runs for twice the time that the floating-point loop takes to settle.
    """
    asked, period, law = design.requirements, design.controller.period, scaled.law
    problem, gains = baseline(design)
    # The model's output counts from the operating point, taken as the middle of the range.
    centred = law.having(sensor_low=-(law.sensor_max // 2) * law.sensor_step)
    exact, fixed = (
        replace(problem, law=each).loop(problem.spec.scenarios[-1])
        for each in (problem.law, centred)
    )

    # Both events must stay in the sensor's sight, and the load within the actuator's reach.
    sight = law.sensor_max * law.sensor_step / 4
    rest = round(asked.working_input / law.output_step) * law.output_step
    step = law.sensor_step * (round(np.clip(asked.step, -sight, sight) / law.sensor_step) or 1)
    if not law.low < rest + problem.plant.steady_input(step) < law.high:
        step = -step  # Back along the design's move, since the drive can go no further.
    load = max(rest - law.low, rest - law.high, key=abs) / 2
    probe = settle(exact, gains, Stimulus(0.0, load / 100, rest - load / 100, rest))
    load *= min(1.0, sight / (100 * np.abs(probe.error).max())) if probe.bounded else 1.0
    events = {
        f"a setpoint step of {step:.3g}": Stimulus(
            step, 0.0, rest + problem.plant.steady_input(step), rest
        ),
        f"a load of {load:.3g}": Stimulus(0.0, load, rest - load, rest),
    }

    pairs = {}
    for event, stimulus in events.items():
        if (response := settle(exact, gains, stimulus)).bounded:
            steps = max(2 * response.steps_to_within(_BAND * np.abs(response.error).max()), 32)
            ours, theirs = (
                period * float(loop.totals(np.array([row]), stimulus, steps)[1, 0])
                for loop, row in ((fixed, scaled.gains), (exact, gains))
            )
            pairs[event] = ours, theirs
    return pairs
