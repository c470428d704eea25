"""The catalog's tanks and motor on two public benchmarks, beside the published figures."""

import sys

from reference_data import FLAGS, LOGS

import tuner

# From the EMPS benchmark's own simulation script: kg, N/(m/s), N and N.
MASS, VISCOUS, COULOMB, OFFSET = 95.1089, 203.5034, 20.3935, -3.1648
NEWTONS_PER_VOLT, METRES_PER_UNIT = 35.15065, 0.125


def tanks(**options):
    name = "cascaded_tanks.csv"
    check = {"validate_input": "uVal", "validate_output": "yVal"}
    return tuner.fit(LOGS / name, model="tanks", **FLAGS[name], **check, **options)


def emps(**options):
    return tuner.fit(LOGS / "emps_positioning.csv", model="motor-position", **options)


def emps_ratios(model):
    """Ours and the published. A log without the force's scale shows only ratios."""
    found = model.parameters
    return {
        "drive / mass (m/s²/V)": (found["drive"] * METRES_PER_UNIT, NEWTONS_PER_VOLT / MASS),
        "viscous / mass (1/s)": (found["viscous"], VISCOUS / MASS),
        "Coulomb / mass (m/s²)": (found["coulomb"] * METRES_PER_UNIT, COULOMB / MASS),
        "offset / mass (m/s²)": (found["load"] * METRES_PER_UNIT, OFFSET / MASS),
    }


if __name__ == "__main__":
    for seed in range(int(sys.argv[1]) if len(sys.argv) > 1 else 5):
        model = tanks(seed=seed)
        print(
            f"tanks, seed {seed}: RMSE {model.rmse:.4f}, validation {model.validation.rmse:.4f} V"
        )
    print("published validation: neural 0.33 V, grey box 0.18 V")
    model = emps()
    print(f"EMPS: RMSE {model.rmse:.2g}, one row ahead")
    for name, (ours, published) in emps_ratios(model).items():
        print(f"  {name:22} {ours:8.4f}, published {published:8.4f}")
