"""Existing gains beside tuned ones, in words. The terminal and the page say the same."""

from collections.abc import Callable

from tuner.results.check import Check
from tuner.results.metrics import Metrics, number

FRAGILE_MS = 3.0

_FIGURES: dict[str, Callable[[Metrics], str]] = {
    "Ms": lambda m: number(m.ms),
    "Gain margin": lambda m: number(m.gain_margin, "×", "unlimited"),
    "Phase margin": lambda m: number(m.phase_margin, "°", "unlimited"),
    "Delay margin": lambda m: number(m.delay_margin, " s", "unlimited"),
    "Setpoint IAE": lambda m: number(m.setpoint_iae, "", "unbounded"),
    "Overshoot": lambda m: (
        "unbounded" if m.overshoot_percent is None else f"{m.overshoot_percent:.1f}%"
    ),
    "Settling time": lambda m: number(m.settling_time, " s", "never"),
    "Load IAE": lambda m: number(m.load_iae, "", "unbounded"),
    "Noise gain": lambda m: number(m.noise_gain),
}


def check_headline(check: Check) -> tuple[str, str]:
    """A mood and a sentence, as for a design."""
    if check.metrics is None:
        return "bad", "Your gains are unstable on the model. Do not run them."
    if not check.comes_to_rest:
        return "bad", "Under your gains, the model does not come to rest within the output limits."
    if unmet := "; ".join(check.unmet):
        if (check.metrics.ms or 0) > FRAGILE_MS or None in check.metrics.rival_ms:
            return "bad", f"Your gains are close to instability on the model: {unmet}."
        return "caution", f"Your gains are stable on the model, but {unmet}."
    mood = "caution" if check.warnings else "good"
    return mood, "Your gains are stable on the model, and meet the requirements."


def check_rows(check: Check) -> list[tuple[str, str, str]]:
    """A heading, then each figure for the user's gains and for the tuned ones."""
    tuned = check.tuned.metrics if check.tuned else None
    law = check.design and check.design.law
    names = [each.name for each in law.parameters] if law else ["Kp", "Ki", "Kd"]
    gains = zip(names, check.own_gains, check.tuned_gains or [None] * len(names), strict=False)
    return [
        (check.requirements.controller if law else check.requirements.target, "yours", "tuned"),
        *((name, f"{own:g}", number(best, "", "–", digits=4)) for name, own, best in gains if own),
        *(
            (label, show(check.metrics) if check.metrics else "–", show(tuned) if tuned else "–")
            for label, show in _FIGURES.items()
        ),
    ]
