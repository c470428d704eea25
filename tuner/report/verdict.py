"""A result in words. The terminal and the page say the same."""

from tuner.results.design import RIVAL_ALLOWANCE, Design, Metrics
from tuner.results.model import Model

Rows = list[tuple[str, str]]


def number(value: float | None, unit: str = "", otherwise: str = "none", digits: int = 3) -> str:
    if value is None:
        return otherwise
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded + 0.0:g}{unit}"


def headline(model: Model | None, design: Design | None) -> tuple[str, str]:
    """A mood, one of "good", "caution" and "bad", and a sentence."""
    warnings = design.warnings if design else model.warnings if model else []
    count = f"{len(warnings)} warning{'s' if len(warnings) > 1 else ''}"
    if model and model.refusal:
        return "bad", "This log is not enough: do not rely on " + (
            "these gains." if design else "this model."
        )
    if design:
        claim = f"Stable, with Ms {design.metrics.ms:.2f}, on the model"
        rest = (
            f"Read the {count} before you use the gains."
            if warnings
            else "Try it on the rig with care."
        )
    else:
        assert model
        claim = f"The model fits the log to {model.fit_percent:.1f}%"
        rest = f"Read the {count} before you tune on it." if warnings else "It is fit to tune on."
    return "caution" if warnings else "good", f"{claim}. {rest}"


def model_rows(model: Model) -> Rows:
    others = [c for c in model.candidates if c.structure != model.structure][:2]
    rows = [
        ("Model", f"{model.structure}: RMSE {number(model.rmse)}, fit {model.fit_percent:.1f}%"),
        (
            "Parameters",
            ", ".join(f"{k} {number(v, digits=4)}" for k, v in model.parameters.items()),
        ),
        ("Runners-up", ", ".join(f"{c.structure} (RMSE {number(c.rmse)})" for c in others)),
    ]
    if check := model.validation:
        rows.append(("Validation", f"RMSE {number(check.rmse)}, fit {check.fit_percent:.1f}%"))
    return rows


def design_rows(design: Design) -> Rows:
    c, form, asked, metrics = (
        design.controller,
        design.standard_form,
        design.requirements,
        design.metrics,
    )
    gains = {"kp": c.kp, "ki": c.ki, "kd": c.kd}
    parallel = [f"{name} {number(gain, digits=4)}" for name, gain in gains.items() if gain]
    standard = [f"K {number(form.K, digits=4)}"]
    if c.ki:
        standard.append(f"Ti {number(form.Ti, ' s', digits=4)}")
    if c.kd:
        parallel.append(f"tf {number(c.tf, ' s')}")
        standard.append(f"Td {number(form.Td, ' s', digits=4)}")
    if c.ki:
        parallel += [f"b {c.b:.2f}", f"tt {number(c.tt, ' s')}"]
    limits = "{:g} to {:g}".format(*asked.limits) if asked.limits else "none"
    robustness = f"Ms {metrics.ms:.2f} (limit {asked.ms:g})"
    if design.rivals:
        robustness += (
            f"; at most {max(peak or 0 for peak in metrics.rival_ms):.2f} on {len(design.rivals)} "
            f"other plausible models (limit {RIVAL_ALLOWANCE * asked.ms:.3g})"
        )
    noise = f"gain {number(metrics.noise_gain)}"
    if asked.max_noise_gain:
        noise += (
            f" (limit {number(asked.max_noise_gain)}, for a noise level of {number(asked.noise)})"
        )
    return [
        (asked.controller.upper(), ", ".join(parallel)),
        ("Standard", ", ".join(standard)),
        ("Loop", f"period {c.period:g} s, limits {limits}, safe output {asked.safe_output:g}"),
        (
            "Tuned for",
            f"goal {asked.goal}, operating input {asked.operating_input:g}, "
            f"step {number(asked.step)}",
        ),
        ("Robustness", robustness),
        ("Margins", _margins(metrics)),
        ("Setpoint", _setpoint(metrics)),
        (
            "Load",
            f"IAE {number(metrics.load_iae, ' per unit of load', 'unbounded')}"
            + _lasting(metrics.load_steady_error),
        ),
        ("Noise", noise),
    ]


def _margins(metrics: Metrics) -> str:
    gain = number(metrics.gain_margin, "×", "unlimited")
    if metrics.lower_gain_margin:
        gain = f"{number(metrics.lower_gain_margin, '×')} to {gain}"
    phase = number(metrics.phase_margin, "°", "unlimited")
    return f"gain {gain}, phase {phase}, delay {number(metrics.delay_margin, ' s', 'unlimited')}"


def _setpoint(metrics: Metrics) -> str:
    if metrics.setpoint_iae is None:
        return "never comes to rest"
    return (
        f"IAE {number(metrics.setpoint_iae)}, overshoot {metrics.overshoot_percent:.1f}%, "
        f"settles in {number(metrics.settling_time, ' s')}{_lasting(metrics.setpoint_steady_error)}"
    )


def _lasting(error: float | None) -> str:
    return f", lasting error {number(error)}" if error else ""
