"""A result in a control engineer's words."""

import math
from collections import Counter

from firmware_bridge.messages import option, worded
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.evaluation.costs import IAE, cost_of
from tuner.designs.evaluation.limits import LIMITS
from tuner.options.names import OBJECTIVES
from tuner.report.controller_wording import ControllerWording, Rows
from tuner.report.units import Units
from tuner.results.design import Design
from tuner.results.exploration import Exploration
from tuner.results.metrics import Metrics, number
from tuner.results.model import Link, Model, Uncertainty
from tuner.results.signal import SignalLabel

_WELL_SHOWN, _FAIRLY_SHOWN = 10, 60
"""The model uncertainties, in percent of gain and degrees of phase, that grade a log.

Within the first in each, the doubt hardly slows the loop. Beyond the second in their sum, it takes
about half of the loop's speed.
"""


def model_headline(model: Model) -> tuple[str, str]:
    """A mood, and a few sentences on whether to tune on the model."""
    if model.refusal:
        return "bad", "This log is not enough: do not rely on this model."
    count = _count(model.warnings)
    sentences = [f"{agreement(model)}."]
    if model.uncertainty:
        sentences.append(sureness(model.uncertainty))
    if count:
        return "caution", " ".join([*sentences, f"Read the {count} before you tune on it."])
    return "good", " ".join([*sentences, "It is fit to tune on."])


def agreement(model: Model) -> str:
    """Say how well the model matches its log.

    One row ahead, even a wrong model fits to nearly 100%, so a predictor gets no percentage.
    """
    if not model.one_step:
        return f"The model fits the log to {model.fit_percent:.1f}%"
    error = SignalLabel.of(model.records[0].output_label).quantity(model.rmse, digits=2)
    return (
        f"The model predicts one row ahead with an RMS error of {error}. A wrong model may do as "
        "well, so judge it by its uncertainty"
    )


def advice(design: Design, warnings: list[str]) -> str:
    if count := _count(warnings):
        return f"Read the {count} before you use the gains."
    if trials := design.rig_trials:
        noun = "trials" if trials > 1 else "trial"
        return f"It rests on {trials} {noun} on the rig."
    return "Watch the machine when you first try them."


def _count(warnings: list[str]) -> str:
    if len(warnings) > 1:
        return f"{len(warnings)} warnings"
    return "warning" if warnings else ""


def doubt(model: Model, design: Design | None) -> Uncertainty | None:
    """Return the model's uncertainty in gain and phase, at the design's crossover if it has one.

    It is never less than the model's own, which covers its misfit.
    """
    found, own = model.uncertainty, design and _at_crossover(design)
    if not (found and own):
        return found
    gain, phase = (
        max(own.gain_percent, found.gain_percent),
        max(own.phase_degrees, found.phase_degrees),
    )
    return Uncertainty(own.frequency, gain, phase)


def _at_crossover(design: Design) -> Uncertainty | None:
    """Return how far the plausible models differ at the design's crossover, if that is known.

    The crossover frequency is the phase margin divided by the delay margin.
    """
    phase, delay = design.metrics.phase_margin, design.metrics.delay_margin
    if not (phase and delay and design.rivals):
        return None
    rivals = [rival.linear() for rival in design.rivals]
    return Uncertainty.of(design.plant.linear(), rivals, math.radians(phase) / delay)


def sureness(found: Uncertainty) -> str:
    gain, phase = (max(math.ceil(each), 1) for each in (found.gain_percent, found.phase_degrees))
    if max(gain, phase) <= _WELL_SHOWN:
        how = "well"
    else:
        how = "fairly well" if gain + phase <= _FAIRLY_SHOWN else "poorly"
    within = f"±{gain}% in gain and ±{phase}° in phase" if gain <= 100 else found.in_words
    return (
        f"The log shows the machine {how}: the model's uncertainty is {within} near "
        f"{number(found.frequency, ' Hz', digits=2)}, where the loop would cross over."
    )


def model_rows(model: Model) -> Rows:
    others = [c for c in model.candidates if c.structure != model.structure][:2]
    rows = [
        ("Model", f"{model.structure}: {_accuracy(model, model.rmse, model.fit_percent)}"),
        (
            "Parameters",
            ", ".join(f"{k} {number(v, digits=4)}" for k, v in model.parameters.items()),
        ),
        ("Runners-up", ", ".join(f"{c.structure} (RMSE {number(c.rmse)})" for c in others)),
    ]
    if model.structure == "sopdt" and model.parameters["damping"] > 1:
        slow, fast = sorted(-1 / model.plant.linear().poles.real, reverse=True)
        rows.insert(2, ("Lags", f"{number(slow, ' s')} and {number(fast, ' s')}"))
    rows += [("Effect", _effect(link)) for row in model.links for link in row]
    if check := model.validation:
        rows.append(("Validation", _accuracy(model, check.rmse, check.fit_percent)))
    return [row for row in rows if row[1]]


def _accuracy(model: Model, rmse: float, fit_percent: float) -> str:
    if model.one_step:
        return f"RMSE {number(rmse)}, predicting one row ahead"
    return f"RMSE {number(rmse)}, fit {fit_percent:.1f}%"


def _effect(link: Link) -> str:
    route = f"{link.input}{' (a disturbance)' if link.disturbance else ''} on {link.output}"
    if not link.plant:
        return f"{route}: none shows"
    plant = link.plant.linear()
    poles = sorted((pole for pole in plant.poles if pole and pole.imag >= 0), key=abs)
    parts = [f"gain {number(plant.gain)}{' per second' * plant.integrators}"]
    parts += map(_pole, poles)
    return f"{route}: {', '.join(parts)}, delay {number(plant.delay, ' s')}"


def _pole(pole: complex) -> str:
    """Name a real pole, or a complex pair by its upper member."""
    if pole.real > 0:
        doubling = number(math.log(2) / pole.real, " s")
        return f"unstable pole at {number(abs(pole), ' rad/s')} (doubles every {doubling})"
    if pole.imag:
        hertz, damping = abs(pole) / (2 * math.pi), -pole.real / abs(pole)
        return f"complex poles at {number(hertz, ' Hz')} (damping ratio {number(damping)})"
    return f"lag {number(1 / abs(pole), ' s')}"


def design_rows(design: Design) -> Rows:
    return tuning_rows(design) + front_lines(design)


def front_lines(design: Design) -> Rows:
    """A line for each point of its front."""
    rows: Rows = []
    if front := design.front:
        text = (
            f"IAE is relative to the design above. To export point N, give {option('pick', 'N')}."
        )
        rows.append(("Front", worded(text)))
        names = structure_of(design).law.names[:3]
        for index, point in enumerate(front.points, 1):
            c, metrics = point.controller, point.metrics
            gains = "  ".join(f"{k} {number(v):<7}" for k in names if (v := getattr(c, k)))
            picked = "".join(
                f"{OBJECTIVES[name][1]} {number(point.score(name)):<6}  "
                for name in front.objectives
                if name not in ("iae", "ms", "noise")
            )
            text = (
                f"Ms {metrics.ms:.2f}  IAE {point.relative_iae:<5.2f}  "
                f"noise gain {number(metrics.noise_gain):<6}  {picked}"
            )
            if point.is_its_gains:
                text += gains
            label = f"{index:>3} knee" if index == front.knee else f"{index:>3}"
            rows.append((label, text.rstrip()))
    return rows


def front_rows(design: Design) -> list[Rows]:
    """Return the detailed rows of each point of the front, but for those that all of them share."""
    count = len(design.front.points) if design.front else 0
    return [
        [row for row in tuning_rows(design.pick(index + 1)) if row[0] not in ("Loop", "Tuned for")]
        for index in range(count)
    ]


def exploration_rows(design: Design, exploration: Exploration) -> Rows:
    visits, (first, second) = exploration.visits, exploration.plane
    counts = Counter(visit.outcome.status for visit in visits)
    cut = f"; interrupted before {exploration.trials}" if len(visits) < exploration.trials else ""
    outcomes = "".join(f", {count} {status}" for status, count in counts.items())
    rows = [
        ("Plane", f"{first} and {second}, up to {exploration.span:g}× either way from the design"),
        ("Trials", f"{len(visits)} in all{outcomes}{cut}"),
    ]
    problem, centre = baseline(design)
    columns = [problem.law.names.index(name) for name in exploration.plane]
    failures = [
        ([visit.gains[i] / centre[i] for i in columns], visit.outcome)
        for visit in visits
        if visit.outcome.status != "ok"
    ]
    if failures:
        (x, y), outcome = min(failures, key=lambda row: math.hypot(*map(math.log, row[0])))
        place = f"{number(x, '×')} {first} and {number(y, '×')} {second}"
        rows.append(("Nearest", f"{outcome.status} at {place}"))
    return rows


def kind(design: Design) -> str:
    return structure_of(design).title


def _tuned_for(design: Design) -> str:
    asked, levels = design.requirements, sorted({case.setpoint for case in design.cases})
    parts = [f"goal {asked.goal}"]
    if cost_of(asked) is not IAE:
        parts.append(f"cost {asked.cost}")
    if asked.move:
        parts.append(f"a move {Units.of(design).move}")
    elif len(levels) > 1 or any(levels):
        parts.append(f"setpoints {' '.join(number(level, digits=4) for level in levels)}")
    else:
        parts.append(f"operating input {number(asked.operating_input, digits=4)}")
    if not asked.move:
        parts.append(f"step {number(asked.step)}")
    if asked.load:
        parts.append(f"load {number(asked.load)}")
    count = len(design.cases)
    worst = f"; the figures are the worst of {count} cases" if count > 1 else ""
    return ", ".join(parts) + worst


def tuning_rows(design: Design) -> Rows:
    c, asked, metrics = design.controller, design.requirements, design.metrics
    limits = "{:g} to {:g}".format(*asked.limits) if asked.limits else "none"
    rows = [
        *ControllerWording.of(structure_of(design)).rows(design),
        ("Loop", f"period {c.period:g} s, limits {limits}, safe output {asked.safe_output:g}"),
    ]
    if metrics.ms is None:
        return rows
    robustness = f"Ms {metrics.ms:.2f} (limit {asked.ms:g})"
    if design.rivals:
        models = "model" if len(design.rivals) == 1 else "models"
        robustness += (
            f"; at most {metrics.worst_rival_ms:.2f} on {len(design.rivals)} "
            f"other plausible {models} (limit {asked.rival_allowance * asked.ms:.3g})"
        )
    if metrics.strained_ms:
        strained = max(peak or math.inf for peak in metrics.strained_ms)
        robustness += f"; at most {strained:.2f} if the resonance or the dead time moves"
    noise = f"gain {number(metrics.noise_gain)}"
    if asked.max_noise_gain:
        level = f", with a noise level of {number(asked.noise)}" if asked.noise else ""
        noise += f" (limit {number(asked.max_noise_gain)}{level})"
    met = [
        f"{limit.label} {'at most' if limit.way > 0 else 'at least'} {bound:g}{limit.unit}"
        for limit in LIMITS
        if (bound := getattr(asked, limit.requirement)) is not None
    ]
    return [
        *rows,
        ("Tuned for", _tuned_for(design)),
        *([("Required", ", ".join(met))] if met else []),
        ("Robustness", robustness),
        ("Margins", _margins(metrics)),
        ("Setpoint", _setpoint(metrics, asked.tolerance)),
        (
            "Load",
            f"IAE {number(metrics.load_iae, ' per unit of load', 'unbounded')}"
            + _lasting(metrics.load_steady_error),
        ),
        *_others(metrics),
        ("Noise", noise),
    ]


def _others(metrics: Metrics) -> Rows:
    rows = [
        ("Profile", "largest error {}", metrics.tracking_error),
        ("Disturbance", "IAE {} per unit", metrics.disturbance_iae),
    ]
    return [(label, text.format(number(value))) for label, text, value in rows if value is not None]


def _margins(metrics: Metrics) -> str:
    gain = number(metrics.gain_margin, "×", "unlimited")
    if metrics.lower_gain_margin:
        gain = f"{number(metrics.lower_gain_margin, '×')} to {gain}"
    phase = number(metrics.phase_margin, "°", "unlimited")
    delay = number(metrics.delay_margin, " s", "unlimited")
    crossover, bandwidth = (number(each, " Hz") for each in (metrics.crossover, metrics.bandwidth))
    speeds = f"; crossover {crossover}, bandwidth {bandwidth}" if metrics.crossover else ""
    return f"gain {gain}, phase {phase}, delay {delay}{speeds}"


def _setpoint(metrics: Metrics, tolerance: float | None) -> str:
    if metrics.setpoint_iae is None:
        return "never comes to rest"
    time, linear = metrics.settling_time, metrics.small_step_overshoot_percent or 0.0
    small = ""
    if linear > (metrics.overshoot_percent or 0) + 0.5:
        small = f" ({linear:.1f}% on a step too small to saturate)"
    verb = "levels off" if metrics.setpoint_steady_error else "settles"
    band = number(tolerance, otherwise="2%")
    settles = (
        f"keeps leaving a band of {band}" if time is None else f"{verb} in {number(time, ' s')}"
    )
    return (
        f"IAE {number(metrics.setpoint_iae)}, overshoot {metrics.overshoot_percent:.1f}%{small}, "
        f"{settles}{_lasting(metrics.setpoint_steady_error)}"
    )


def _lasting(error: float | None) -> str:
    return f", lasting error {number(error)}" if error else ""
