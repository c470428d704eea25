"""Plants away from the Åström–Hägglund batch, tuned with no hints, beside a long search.

Each row gives our load IAE over the best of two long differential evolutions on the independent
simulator, and our Ms and stability as that simulator finds them. It takes some minutes.
"""

import sys
from typing import NamedTuple

import control
from judge import Judge

import tuner


class Case(NamedTuple):
    num: list[float]
    den: list[float]
    delay: float
    controller: str
    ms: float

    def tune(self):
        plant = control.tf(self.num, self.den)
        return tuner.tune(
            plant, delay=self.delay, controller=self.controller, ms=self.ms, goal="load"
        )


CASES = {
    "microseconds": Case([2], [1e-11, 7e-6, 1], 1e-6, "pid", 1.4),
    "hours": Case([0.5], [7200 * 900, 8100, 1], 600, "pid", 1.4),
    "gain 1e-3": Case([1e-3], [5, 1], 0.7, "pi", 1.4),
    "gain 1e4": Case([1e4], [1, 3, 3, 1], 0.33, "pid", 1.4),
    "negative gain": Case([-3], [20, 12, 1], 1.5, "pid", 1.4),
    "negative integrator": Case([-0.01], [30, 1, 0], 4, "pi", 1.4),
    "unstable, PID": Case([1], [1, -1], 0.3, "pid", 1.7),
    "unstable, PI": Case([1], [1, -1], 0.3, "pi", 2.2),
    "unstable, near its least Ms": Case([1], [1, -1], 0.3, "pid", 1.6),
    "unstable, negative, milliseconds": Case([-50], [2e-6, 0.0098, -1], 5e-4, "pid", 1.6),
    "inverted pendulum": Case([1], [1, 0, -9.8], 0.02, "pid", 1.8),
    "unstable oscillator": Case([4], [1, -0.4, 4], 0.05, "pid", 1.9),
    "double integrator": Case([1], [1, 0, 0], 0.1, "pid", 1.4),
    "double integrator with lag": Case([300], [0.01, 1, 0, 0], 0.002, "pid", 1.6),
    "resonance, PI": Case([1], [1, 0.1, 1], 0.1, "pi", 1.4),
    "resonance, PID": Case([1], [1, 0.1, 1], 0.1, "pid", 1.4),
    "resonance, long delay": Case([1], [1, 0.2, 1], 2.0, "pid", 1.4),
    "resonance behind a lag": Case([9], [1, 2, 10, 9], 0.0, "pid", 1.4),
    "sharp fast resonance": Case([400], [1, 1.4, 400.4, 400], 0.05, "pid", 1.4),
    "undamped": Case([1], [1, 0, 1], 0.1, "pid", 1.6),
    "two masses": Case([1, 0.2, 25], [1, 0.8, 100, 0, 0], 0.01, "pid", 1.6),
    "flexible drive": Case([100], [1, 1, 100, 0], 0.02, "pid", 1.4),
    "inverse response, integrating": Case([-2, 1], [1, 1, 0], 0.2, "pid", 1.4),
}


def long_search(judge, case, controller):
    """Its ranges are four to five decades wide, and know our answer only for their middle."""
    gains = [controller.kp, controller.ki, controller.kd][: len(case.controller)]
    ranges = [(gain / 300, gain * 100) for gain in gains]
    return min(judge.best(case.ms, ranges, seed) for seed in (0, 1))


if __name__ == "__main__":
    print(f"{'plant':34} {'period':>8} {'reference':>11} {'ratio':>7} {'Ms':>7} limit stable")
    for name in sys.argv[1:] or CASES:
        case = CASES[name]
        controller = case.tune().controller
        judge = Judge(case.num, case.den, case.delay, controller.period)
        gains = controller.gains[:4]
        reference, _ = long_search(judge, case, controller)
        print(
            f"{name:34} {controller.period:8g} {reference:11.6g} "
            f"{judge.load_iae(*gains) / reference:7.4f} {judge.ms(*gains):7.4f} {case.ms:5} "
            f"{judge.radius(*gains) < 1}",
            flush=True,
        )
