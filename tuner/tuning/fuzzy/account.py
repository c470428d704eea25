"""What was checked of a fuzzy controller and what was not, in words."""

from tuner.results.fuzzy import Fuzzy
from tuner.tuning.judging.study import Study


def account(
    study: Study, fuzzy: Fuzzy, error_range: float, rests: dict[str, bool]
) -> tuple[list[str], list[str]]:
    """Notes and warnings. `rests` holds the outcome of each kind of stress run."""
    asked, warnings = study.requirements, []
    if not fuzzy.worthwhile:
        warnings.append(
            f"Keep the {asked.terms.upper()}: on steps and loads that the search did not see, "
            f"these rules cost {fuzzy.unseen_share:.0%} of what it does, and it is simpler and "
            f"better understood. Tune with --controller {asked.terms}."
        )
    if failed := [change for change, rested in rests.items() if not rested]:
        warnings.append(
            f"Some steps or loads never come to rest {' or '.join(failed)}, under the rules or "
            "the PID. Lower --ms, or keep to smaller steps."
        )
    if asked.limits is None and (study.problem.plant.poles.real >= 0).any():
        warnings.append(
            f"The rules' outputs stay level beyond an error of {error_range:.3g}, and this plant "
            "does not come to rest by itself: a larger step may run away. Give --limits."
        )
    passed = [change for change, rested in rests.items() if rested]
    note = f"Ms is that of the equivalent gains, for swings of up to {error_range:.3g}."
    note += f" The loop came to rest {', '.join(passed)}." * bool(passed)
    return [f"{note} This is evidence, not a proof, of stability."], warnings


def about_small_steps(overshoot: float, usual: float) -> str:
    return f"On smaller steps the overshoot is up to {overshoot:.1f}%, and the PID's {usual:.1f}%."
