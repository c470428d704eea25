"""Where a target's real firmware will depart from the twin that was simulated."""

from firmware_bridge.export.target import Handover
from firmware_bridge.laws import Floats
from tuner.results.metrics import Metrics
from tuner.results.requirements import Requirements


def about_firmware(
    asked: Requirements, period: float, gains: Floats, metrics: Metrics
) -> list[str]:
    firmware = asked.firmware
    warnings = firmware.cautions(Handover(asked.law(period), gains, asked.safe_output, "", ()))
    if (margin := metrics.delay_margin) and margin < 2 * firmware.hold:
        warnings.append(
            f"{asked.target} holds back small changes of output for up to {firmware.hold:g} s, "
            f"which is not simulated, and the delay margin is only {margin:.2g} s. Expect slower "
            "settling or a ripple, or tune with a lower --ms."
        )
    return warnings
