"""Our fit beside SciPy's, on the public logs: RMSE and seconds, in one run.

All three fit one structure to the same rows, from rest, through the same jitted simulation, so
only the method differs. SciPy searches gain, lags, dead time and offset directly:
`least_squares` from one ordinary guess, and `differential_evolution` with its defaults.
"whole" is all of `tuner.fit`: reading, four structures, bad samples, intervals and warnings.
"""

import time

import numpy as np
from reference_data import FLAGS, LOGS
from scipy.optimize import differential_evolution, least_squares

import tuner
from plants.forms import STANDARD
from tuner.logs.read import Reading, read_records
from tuner.models.families.linear.family import LinearFamily
from tuner.models.starts import Start

INTEGRATING = ("arduino_servo_position.csv", "emps_positioning.csv")


def contenders(record, structure):
    family, span = LinearFamily(structure, (Start.REST,)), record.duration
    gain = record.output_span / np.ptp([*record.input, record.resting_input])
    gain /= span**structure.integrating
    level, reach = record.output[0], record.output_span
    # Gain, then time constant and damping as far as the structure has them, dead time, offset.
    guess = [gain, *[span / 10, 1.0][: structure.order], span / 100, level]
    lags = [(record.step / 100, 10 * span), (0.01, 100)][: structure.order]
    box = [(-1000 * gain, 1000 * gain), *lags, (0, span / 2), (level - reach, level + reach)]

    def errors(values):
        return family.curve(np.array(values), record, 0) - record.output

    def rmse(values):
        return np.sqrt(np.mean(errors(values) ** 2))

    return {
        "ours": lambda: family.search([record]).rmse,
        "least_squares": lambda: rmse(
            least_squares(errors, guess, bounds=np.transpose(box), x_scale="jac").x
        ),
        "evolution": lambda: differential_evolution(rmse, box, seed=0).fun,
    }


def timed(job):
    start = time.perf_counter()
    return job(), time.perf_counter() - start


if __name__ == "__main__":
    tuner.fit(LOGS / "tclab_three_steps.csv")  # Compile before the clock starts.
    print(f"{'log':30} {'structure':9} {'ours':>19} {'least_squares':>19} {'evolution':>19}  whole")
    for name, flags in FLAGS.items():
        (record,) = read_records(LOGS / name, Reading(**flags))
        _, whole = timed(lambda name=name, flags=flags: tuner.fit(LOGS / name, **flags))
        for structure in ("ipdt", "ipdt-lag") if name in INTEGRATING else ("fopdt", "sopdt"):
            cells = [
                "{:10.5g} {:6.2f} s".format(*timed(job))
                for job in contenders(record, STANDARD[structure]).values()
            ]
            print(f"{name:30} {structure:9}", *cells, f"{whole:5.2f} s", flush=True)
