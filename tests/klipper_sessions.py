"""A klippy.log of a whole session on a simulated heater: several targets, a fan and restarts."""

import numpy as np
import printers

PERIOD = 0.3


def session(heater, gains, stages, seed=0, skipped=0.0):
    """The log's text. A stage is (seconds, target, fan), or None for a restart of Klipper.

    The first `skipped` seconds are left out, as after a rollover.
    """
    name = "heater_bed" if heater.is_bed else "extruder"
    config = ["===== Config file =====", f"[{name}]", "control = pid"]
    config += [f"pid_k{term} = {gain}" for term, gain in zip("pid", gains, strict=True)]
    config += ["=" * 23]
    rng, (kp, ki, kd) = np.random.default_rng(seed), np.array(gains) / 255
    lines, state, now, due = list(config), printers.cold(), 0.0, 0.4
    previous, slope, integral, applied = printers.ROOM, 0.0, 0.0, 0.0
    for stage in stages:
        if stage is None:
            lines += [*config, *[_stats(name, now, 0, 0.0, 0.0)] * 2]
            integral = 0.0
            continue
        seconds, target, fan = stage
        for _ in range(round(seconds / PERIOD)):
            reading = printers._read(heater, state[2], rng.normal())
            slope += reading - previous - PERIOD * slope
            summed = min(max(integral + ki * PERIOD * (target - reading), 0.0), 1.0)
            wanted = kp * (target - reading) + summed - kd * slope
            drive = min(max(wanted, 0.0), 1.0) if target else 0.0
            integral, previous = summed if drive == wanted else integral, reading
            state, applied = printers._warm(heater, state, applied, fan, PERIOD), drive
            now += PERIOD
            if now > due:
                lines += [_stats(name, due, target, reading, drive)] if due > skipped else []
                due += 1.0
    return "\n".join(lines) + "\n"


def _stats(name, time, target, reading, drive):
    state = f"target={target:.0f} temp={reading:.1f} pwm={drive:.3f}"
    return f"Stats {1000 + time:.1f}: gcodein=0 {name}: {state} sysload=0.09"


def true_response(heater, frequency):
    """Of small changes at the heater's target, with the fan off."""
    s, rise = 1j * frequency, heater.target - printers.ROOM
    kelvin, room = heater.target + 273.15, printers.ROOM + 273.15
    lost = heater.convection * rise + heater.area * printers.SIGMA * (kelvin**4 - room**4)
    block = heater.block * s + heater.convection + 4 * heater.area * printers.SIGMA * kelvin**3
    block += heater.soak * heater.soak_lag * s / (1 + heater.soak_lag * s)
    both = block * (1 + heater.resistance * heater.cartridge * s) + heater.cartridge * s
    resistance = 1 + heater.droop * rise
    both += lost * heater.droop / resistance
    return heater.power / resistance / both / (1 + heater.sensor_lag * s)
