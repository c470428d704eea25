"""Files as machines write them, each of a simulated plant whose truth is known.

Nothing here uses the product. The WPILOG files come from WPILib's own writer.
"""

import json
from datetime import UTC, datetime, timedelta

import numpy as np
from scipy.signal import lfilter

MIDNIGHT = datetime(2026, 1, 7, tzinfo=UTC)
ELEVATOR = {"ks": 0.3, "kv": 5.0, "ka": 0.4, "kg": 0.6}
ARM = {"ks": 0.2, "kv": 2.0, "ka": 0.15, "kg": 0.8}
FLYWHEEL = {"ks": 0.4, "kv": 0.1, "ka": 0.02}
SYSID_TESTS = {
    "quasistatic-forward": "slow-forward",
    "quasistatic-reverse": "slow-backward",
    "dynamic-forward": "fast-forward",
    "dynamic-reverse": "fast-backward",
}


def lagged(drive, gain, rows, delay_rows):
    pole = np.exp(-1 / rows)
    return gain * lfilter([0] * (1 + delay_rows) + [1 - pole], [1, -pole], drive)


def loop(rows=240):
    """A step up and half-way back, through a gain of 0.2, a lag of 20 rows and a delay of 3."""
    drive = np.select([np.arange(rows) < 20, np.arange(rows) < 130], [0.0, 60.0], 30.0)
    noise = np.random.default_rng(0).normal(0, 0.02, rows)
    return drive, (19 + lagged(drive, 0.2, 20, 3) + noise).round(2)


def sysid_tests(constants, arm=False, seconds=2.0, ramp=1.5, step=4.0, seed=0):
    """For each test, rows of time, voltage, position and speed, every 20 ms."""
    ks, kv, ka, kg = (constants.get(name, 0.0) for name in ("ks", "kv", "ka", "kg"))
    rng, tests = np.random.default_rng(seed), {}
    for number, name in enumerate(SYSID_TESTS):
        way, slow = 1 if "forward" in name else -1, "quasi" in name
        x, v, rows = -0.9 * way * arm, 0.0, []
        for time in np.arange(0, seconds if slow else seconds / 2, 0.02):
            volts = way * (ramp * time if slow else step) + kg * (np.cos(x) if arm else 1)
            rows.append((10 + 2 * seconds * number + time, volts, x, v))
            for _ in range(20):
                push = volts - kg * (np.cos(x) if arm else 1)
                if v or abs(push) > ks:
                    change = 0.001 * (push - ks * np.sign(v or push) - kv * v) / ka
                    x, v = x + 0.001 * (v + change / 2), v + change
        tests[name] = np.array(rows) + [0, 0, 1e-4, 2e-3] * rng.normal(size=(len(rows), 4))
    return tests


def sysid_json(tests, kind, units="Meters", per_rotation=0.25):
    """The encoder counts rotations. A drivetrain has two sides and a gyro."""
    columns = [0, 1, 1, 2, 2, 3, 3, 0, 0] if kind == "Drivetrain" else [0, 1, 2, 3]
    scales = [1, 1, per_rotation, per_rotation]
    runs = {SYSID_TESTS[k]: (v / scales)[:, columns].round(6).tolist() for k, v in tests.items()}
    about = {"sysid": True, "test": kind, "units": units, "unitsPerRotation": per_rotation}
    return json.dumps(runs | about, sort_keys=True)


def write_wpilog(path, routines):
    """As SysIdRoutineLog does, among a robot's other entries. `routines` holds tests by name."""
    import wpiutil
    from wpiutil import log as entries

    log = wpiutil.DataLogWriter(str(path), "an extra header")
    battery = entries.FloatLogEntry(log, "NT:/SystemStats/BatteryVoltage")
    pose = entries.DoubleArrayLogEntry(log, "NT:/Field/Robot")
    for number in range(300):  # So that later entries need two bytes for their number.
        entries.IntegerLogEntry(log, f"NT:/Other/{number}").append(number, 1)
    for routine, tests in routines.items():
        state = entries.StringLogEntry(log, f"sysid-test-state-{routine}")
        units = {"voltage": "Volt", "position": "Meter", "velocity": "Meter per Second"}
        own = [entries.DoubleLogEntry(log, f"{k}-motor-{routine}", v) for k, v in units.items()]
        for name, rows in tests.items():
            for time, *values in rows:
                stamp = round(1e6 * time)
                for entry, value in zip(own, values, strict=True):
                    entry.append(value, stamp)
                state.append(name, stamp)
                battery.append(12.5 - abs(values[0]) / 20, stamp)
                pose.append([values[1]] * 40, stamp)
            state.append("none", stamp + 20_000)
    log.flush()
    log.stop()
    return path


def flight(gains=(45, 80, 30), rows=3200, flick=200.0, seed=0, p_hz=np.inf, i_factor=1.0):
    """Roll at 1 kHz: rows of microseconds, P, I, D, setpoint and gyro, under Betaflight's law.

    From the PID sum, the craft is 70/(s(0.02s + 1)), three rows late. Yaw has a filter of
    `p_hz` on P, and an `i_factor` of 2.5.
    """
    kp, ki, kd = np.multiply(gains, [0.032029, 0.244381 * i_factor, 0.000529])
    rng, h, found = np.random.default_rng(seed), 0.001, []
    sticks = lagged(np.repeat(rng.uniform(-flick, flick, rows), 250)[:rows], 1, 25, 0)
    first, second, third = (h / (h + 1 / (2 * np.pi * hertz)) for hertz in (90, 150, p_hz))
    rate = thrust = summed = once = twice = p_term = 0.0
    sent = [0.0] * 3
    for row, aim in enumerate(sticks):
        gyro = rate + rng.normal(0, 0.5)
        summed += ki * h * (aim - gyro)
        once += first * (gyro - once)
        twice += (change := second * (once - twice))
        p_term += third * (kp * (aim - gyro) - p_term)
        terms = p_term, summed, -kd * change / h
        found.append((5e6 + 1000 * row, *terms, aim, gyro))
        sent.append(np.clip(sum(terms), -500, 500))
        before, thrust = thrust, thrust + (sent.pop(0) - thrust) * -np.expm1(-h / 0.02)
        rate += 70 * h * (before + thrust) / 2
    return np.array(found)


def blackbox_csv(rows, explorer=False, axis=0, throttle=1400, counts=1, **settings):
    """From blackbox_decode; or from the Explorer, which puts the settings first.

    In high resolution a degree a second is 10 `counts`, and so is a unit of throttle.
    """
    rows = rows * [1, 1, 1, 1, counts, counts]
    names = "axisP", "axisI", "axisD", "setpoint", "gyroADC"
    columns = {
        "loopIteration": np.arange(len(rows)),
        "time" if explorer else "time (us)": rows[:, 0],
    }
    for place, name in enumerate(names, 1):
        columns |= {f"{name}[{each}]": rows[:, place] * (each == axis) for each in range(3)}
    if throttle is not None:
        columns["rcCommand[3]"] = np.full(len(rows), throttle) * counts
    body = np.rint([*columns.values()]).astype(int).T.tolist()
    if not explorer:
        lines = [", ".join(f"{value:3}" for value in row) + ", ANGLE_MODE" for row in body]
        return "\n".join([", ".join([*columns, "flightModeFlags (flags)"]), *lines, ""])
    stated = {"Product": "Blackbox flight data recorder", "looptime": 125, "rollPID": "45,80,30"}
    above = [f'"{name}",{json.dumps(value)}' for name, value in (stated | settings).items()]
    header = ",".join(f'"{name}"' for name in columns)
    return "\n".join([*above, header, *(",".join(map(str, row)) for row in body), ""])


def _stamp(seconds, form="%Y-%m-%dT%H:%M:%S.000Z"):
    return (MIDNIGHT + timedelta(seconds=float(seconds))).strftime(form)


def _changes(entity, states, seconds, extra=lambda state: state):
    rows = [k for k in range(len(states)) if k == 0 or states[k] != states[k - 1]]
    return [f"{entity},{extra(states[k])},{_stamp(seconds * k)}" for k in rows]


def home_assistant(thermostat=False):
    """A row for each change. The room has a gain of 6 °C, a lag of 2 h and a delay of 10 min."""
    on = np.repeat([0, 1, 0, 1, 0, 1, 0], [30, 200, 130, 90, 240, 260, 130])
    room = (17 + lagged(on, 6, 120, 10)).round(1)
    outside = _changes("sensor.outdoor_temperature", (4 + np.arange(len(on)) // 400).tolist(), 60)
    if not thermostat:
        lines = _changes("sensor.room_temperature", room.tolist(), 60)
        lines += _changes("switch.boiler", on.tolist(), 60, ["off", "on"].__getitem__)
        return "\n".join(["entity_id,state,last_changed", *outside, *lines, ""])
    lines = [
        f"climate.hall,heat,{_stamp(60 * k)},{room[k]},{'heating' if on[k] else 'idle'},,,21"
        for k in range(len(on))
        if k == 0 or (room[k], on[k]) != (room[k - 1], on[k - 1])
    ]
    attributes = "current_temperature,hvac_action,target_temp_high,target_temp_low,temperature"
    return "\n".join([f"entity_id,state,last_changed,{attributes}", *lines, *outside, ""])


def esphome(style="2024", ki=0.001, samples=1, deadband=False):
    """The `loop`, a row every 10 s, past midnight. `style` is the year of the release."""
    lines = [
        "[23:49:58][I][app:100]: ESPHome version 2024.10.2",
        f"[23:49:58][C][pid.climate:064]:     kp: 0.25000, ki: {ki:.5f}, kd: 2.00000, output "
        f"samples: {samples}",
        "[23:49:58][C][pid.climate:071]:     threshold: -0.50000 to 0.50000, multipliers(kp: "
        "0.00000, ki: 0.05000, kd: 0.00000), output samples: 1"
        if deadband
        else "[23:49:58][C][pid.climate:068]:   Deadband disabled.",
    ]
    for row, (drive, room) in enumerate(zip(*loop(), strict=True)):
        at = _stamp(10 * row - 600, "%H:%M:%S")
        states = ("Tank Temperature", room, "°C"), ("PID Climate Heat", drive, "%")
        for name, value, unit in (*states, ("WiFi Signal", -60 - row % 3, "dBm")):
            if style == "2024":
                text = f"'{name}': Sending state {value:.5f} {unit} with 1 decimals of accuracy"
                lines.append(f"[{at}]\x1b[0;36m[D][sensor:094]: {text}\x1b[0m")
            else:
                lines.append(f"[{at}.120][S][sensor]: '{name}' >> {value:.2f} {unit}")
    return "\n".join([*lines, ""])


def teleplot(exported=False):
    """The `loop`, a row every 50 ms."""
    rows = [(1000 + 50 * k, *pair) for k, pair in enumerate(zip(*loop(), strict=True))]
    if exported:
        lines = [f'"{ms / 1000}","{drive}","{speed}",' for ms, drive, speed in rows]
        return "\n".join(["timestamp(ms),pwm,speed,", *lines, ""])
    lines = [f">pwm:{ms}:{u}\n>speed:{ms}:{y}§rpm\n>state:{ms}:running|t" for ms, u, y in rows]
    return "\n".join(["Booting", *lines, ""])


def historian(style="long"):
    """The `loop` as TIC101, a row every 5 s, beside a loop in manual. One reading is bad."""
    drive, reading = loop()
    tags = {
        "TIC101.PV": reading,
        "TIC101.OP": drive,
        "FIC7.PV": reading[::-1],
        "FIC7.OP": 0 * drive,
    }
    times = [_stamp(5 * row, "%Y-%m-%d %H:%M:%S") for row in range(len(drive))]
    if style == "wide":
        rows = zip(times, *tags.values(), strict=True)
        return "\n".join(
            [",".join(["Timestamp", *tags]), *(",".join(map(str, r)) for r in rows), ""]
        )
    lines = ["TagName,DateTime,Value,Quality"]
    if style == "wincc":
        lines = ['"VarName";"TimeString";"VarValue";"Validity";"Time_ms"']
    for row, time in enumerate(times):
        for tag, values in tags.items():
            good = (tag, row) != ("TIC101.PV", 100)
            value = f"{values[row] * good:.2f}"
            if style == "wincc":
                at, days = _stamp(5 * row, "%d.%m.%Y %H:%M:%S"), 46029 + 5 * row / 86400
                cells = f"{value};{good:d};{1e6 * days:.2f}".replace(".", ",")
                lines.append(f'"{tag}";"{at}";{cells}')
            else:
                lines.append(f"{tag},{time},{value},{'Good' if good else 'Bad'}")
    return "\n".join([*lines, ""])


def bode(header="Frequency (Hz),Gain (dB),Phase (deg)", points=40):
    """2·exp(−0.01s)/(0.2s + 1), with the phase wrapped."""
    hertz = np.geomspace(0.05, 60, points)
    response = 2 * np.exp(-0.02j * np.pi * hertz) / (0.4j * np.pi * hertz + 1)
    columns = {
        "(Hz)": hertz,
        "(kHz)": hertz / 1000,
        "(rad/s)": 2 * np.pi * hertz,
        "(dB)": 20 * np.log10(np.abs(response)),
        "(V/V)": np.abs(response),
        "(deg)": np.angle(response, deg=True),
        "(rad)": np.angle(response),
        "Real": response.real,
        "Imag": response.imag,
    }
    rows = np.transpose([columns[name.split()[-1]] for name in header.split(",")])
    return "\n".join([header, *(",".join(f"{value:.6g}" for value in row) for row in rows), ""])
