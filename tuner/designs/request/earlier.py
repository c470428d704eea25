"""What an earlier design was tuned for, as keywords with which to ask for the same again."""

from typing import Any

from tuner.designs.evaluation.limits import LIMIT_ARGUMENTS
from tuner.results.design import Design

REQUIREMENTS = "ms", "tolerance", *LIMIT_ARGUMENTS


def loop_of(design: Design) -> dict[str, Any]:
    """Return the keywords for a design's own period, limits, firmware and requirements."""
    asked = design.requirements
    loop = {"period": design.controller.period, "limits": asked.limits, "target": asked.target}
    loop |= {"relay_period": asked.relay_period, "firmware_settings": asked.known_settings}
    return loop | {name: getattr(asked, name) for name in REQUIREMENTS}
