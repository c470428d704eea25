"""Asking before a machine is driven that nothing would stop if this computer failed."""

from collections.abc import Callable

from firmware_bridge.errors import PortError
from hil.audience import Audience

Consent = Callable[[str], bool]
"""It is told the hazard, and answers whether to go on."""


def require_consent(consent: Consent, audience: Audience, name: str, why: str, hazard: str) -> None:
    """`why` says why the machine has no switch, and `hazard` what then happens, as a sentence."""
    text = (
        f"{name} has no dead man's switch here: {why}. If this computer or the cable fails, "
        f"{hazard} Stay with it, ready to cut its power."
    )
    audience.wait()
    if not consent(text):
        raise PortError(f"{text} To go on, add --accept-no-timeout.")
