"""What the user should know before trusting a design."""

from collections.abc import Iterator

import numpy as np

from firmware_bridge.export.target import Handover
from firmware_bridge.messages import option
from tuner.designs.evaluation.goals import goal_of
from tuner.designs.evaluation.metrics import run_long
from tuner.designs.evaluation.problem import Problem
from tuner.designs.evaluation.ripple import about_relay
from tuner.designs.evaluation.scenarios import widest_steps
from tuner.designs.evaluation.spec import Spec
from tuner.notices import Notice, note, warning
from tuner.results.metrics import Metrics
from tuner.results.model import Model
from tuner.results.requirements import Requirements


def advise(problem: Problem, values: np.ndarray, metrics: Metrics) -> Iterator[Notice]:
    spec, plant, asked = problem.spec, problem.plant, problem.spec.requirements
    # A log that allows for some dead time has put it in a plausible model.
    delays = [other.delay for other in (plant, *(spec.model.rivals if spec.model else ()))]
    if max(delays) < 0.01 * spec.period and plant.period is None and not asked.firmware.whole:
        yield warning(
            "no-dead-time",
            "The model has no dead time, so only the period and its own lags bound the gains. A "
            "real loop has more lag than that: add what you know of it, or use a longer "
            f"{option('period')}.",
        )
    if spec.model:
        yield from _about_the_log(spec, spec.model)
    if asked.ms > 2 and not goal_of(asked).improves_move and not spec.ms_is_current:
        text = f"An Ms limit of {asked.ms:g} leaves little room for model error. 1.2 to 2 is usual."
        yield warning("high-ms", text)
    yield from _about_rest(problem, values, metrics)
    yield from about_relay(spec)
    handover = Handover(problem.law, tuple(values.tolist()), asked.safe_output, "", ())
    yield from about_firmware(asked, handover)
    # A rate limit or a nonlinearity can turn a large step into a swing that never ends.
    wider = spec.sized and asked.limits and not (asked.move and asked.move.stated)
    for scenario in widest_steps(problem, values) if wider else ():
        if not run_long(problem, scenario, values).bounded:
            yield warning(
                "large-step",
                f"After a setpoint step of {scenario.size:.3g}, larger than those tuned for, the "
                "loop never comes to rest. Ramp large changes of setpoint, or tune with that "
                f"{option('step')}.",
                step=scenario.size,
            )
            break


def about_firmware(asked: Requirements, handover: Handover) -> Iterator[Notice]:
    """Yield a warning for each way in which the real firmware departs from its simulated twin."""
    return (warning("firmware", text) for text in asked.firmware.cautions(handover))


def _about_rest(problem: Problem, values: np.ndarray, metrics: Metrics) -> Iterator[Notice]:
    asked = problem.spec.requirements
    if metrics.setpoint_iae is None:
        yield warning(
            "restless-step",
            "Within the output limits, the setpoint step never comes to rest. Ramp the setpoint, "
            f"or tune with {option('goal', 'balanced')}.",
        )
    elif metrics.settling_time is None:
        band = asked.output.quantity(asked.tolerance) if asked.tolerance else "2% of the step"
        yield warning(
            "leaves-band",
            f"After a setpoint step the output keeps straying by over {band}, from noise, "
            "friction or the sensor's steps. If that matters, tune with "
            f"{option('max_settling_time')}.",
        )
    if metrics.load_iae is None:
        text = (
            f"The response to a load does not come to rest. Tune with {option('goal', 'balanced')}."
        )
        yield warning("restless-load", text)
    elif goal_of(asked).ignores_loads and problem.has_tail and metrics.settling_time:
        integral, proportional = problem.feedback(values[None])[0][0, 0, :2]
        if abs(problem.spec.period * proportional) > 10 * metrics.settling_time * abs(integral) > 0:
            seconds = abs(problem.spec.period * proportional / integral)
            yield warning(
                "slow-load",
                f"Tuned for setpoints alone, the loop takes about {seconds:.2g} s to work off a "
                f"load. If loads occur, use {option('goal', 'balanced')}.",
                seconds=seconds,
            )
    lasting = metrics.load_steady_error or 0.0
    if not problem.integrates:
        bias = asked.firmware.bias.format(name="controller", output=asked.working_input)
        text = (
            f"With no integral, a load of {asked.drive.quantity(1)} leaves a steady-state error of "
            f"{asked.output.quantity(lasting)}."
        )
        if asked.working_input and problem.takes_bias:
            text += f" {bias}"
        is_chosen = any(each.code == "terms-chosen" for each in problem.spec.notices)
        yield (note if is_chosen else warning)("no-integral", text, error=lasting)
        return
    left = max(metrics.setpoint_steady_error or 0, lasting * abs(asked.load or 1))
    if left > (asked.tolerance or 0):
        yield warning(
            "hunting",
            "The loop does not come fully to rest: it hunts about the setpoint by up to "
            f"{asked.output.quantity(left, digits=2)}. Friction, backlash or a high local gain in "
            "the plant can do that. See the report's responses.",
            error=left,
        )


def _about_the_log(spec: Spec, model: Model) -> Iterator[Notice]:
    if spec.period < model.period / 2 and model.delay < model.period and not model.machine:
        yield warning(
            "period-below-log",
            f"The period is shorter than the log's {model.period:g} s, which cannot show a dead "
            "time that short. Log at the controller's own period.",
        )
