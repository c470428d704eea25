"""Asking for consent to drive a machine that nothing would stop if this computer failed."""

from collections.abc import Callable

from firmware_bridge.errors import PortError
from firmware_bridge.messages import option
from hil.audience import Audience

Consent = Callable[[str], bool]
"""A callback that is given a description of the hazard, and returns whether to go on."""


def require_consent(consent: Consent, audience: Audience, name: str, why: str, hazard: str) -> None:
    """Ask for consent to drive a machine with no dead man's switch. Raise `PortError` if refused.

    `why` says why it has none, and `hazard` is a sentence on what happens if the host fails.
    """
    text = (
        f"{name} has no dead man's switch here: {why}. If this computer or the cable fails, "
        f"{hazard} Stay with it, ready to cut its power."
    )
    audience.wait()
    if not consent(text):
        raise PortError(f"{text} To go on, add {option('accept_no_timeout', True)}.")
