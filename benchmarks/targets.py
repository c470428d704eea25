"""What native gains cost when pasted into each firmware, beside gains tuned for it.

The heater warms by 200 degrees from a tenth of its power, which saturates it.
"""

import tuner
from firmware_bridge import targets
from tuner.exports.conversion import converted

PLANT = "1.2*exp(-3*s)/((90*s+1)*(6*s+1))"
JOB = {"limits": (0, 255), "operating_input": 25, "step": 200}


def figures(design):
    found = design.metrics
    return (
        f"{found.setpoint_iae:,.0f} | {found.overshoot_percent:.1f}% | {found.load_iae:.2f} | "
        f"{found.ms:.2f} | {found.noise_gain:,.0f}"
    )


def main():
    native = tuner.tune(PLANT, period=0.3, **JOB)
    print("| Target | Gains | Setpoint IAE | Overshoot | Load IAE | Ms | Noise gain |")
    print("|---|---|---|---|---|---|---|")
    print(f"| `native` | tuned | {figures(native)} |")
    for name in sorted(set(targets.PID_NAMES) - {"native"}):
        pasted = converted(native, name)
        tuned = tuner.tune(PLANT, target=name, period=pasted.controller.period, **JOB)
        print(f"| `{name}` | pasted | {figures(pasted)} |\n| | tuned | {figures(tuned)} |")


if __name__ == "__main__":
    main()
