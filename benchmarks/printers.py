"""Simulated printers: heaters, their firmware's laws and autotunes, and the logs that they write.

It shares no code with the product. The laws and the autotunes follow the firmware's published
methods.
"""

from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numba import njit
from scipy.optimize import approx_fprime, fsolve

ROOM, SIGMA = 25.0, 5.670e-8
KLIPPER, MARLIN_2, KICKING_MARLIN, MARLIN_1, PRUSA = range(5)


class Build(NamedTuple):
    """A firmware on its board. It holds back Klipper's small changes for `hold` seconds.

    If it is `reheated`, the heater has been at its target once since the printer started.
    """

    name: str
    version: str
    period: float
    hold: float = 0.0
    band: float = 10.0
    reheated: bool = False
    states_version: bool = False

    @property
    def number(self):
        return tuple(map(int, self.version.split("-")[0].split(".")))

    @property
    def has_mpc(self):
        return self.name == "marlin" and self.number >= (2, 1)

    def law(self, heater):
        if self.name != "marlin":
            return KLIPPER if self.name == "klipper" else PRUSA
        if self.number < (2,):
            return MARLIN_1
        return KICKING_MARLIN if heater.is_bed or self.number >= (2, 0, 9, 7) else MARLIN_2


USUAL = {
    "klipper": Build("klipper", "0.13.0-730", 0.3, hold=2.399, states_version=True),
    "marlin": Build("marlin", "2.0.8", 0.164),
    "prusa": Build("prusa", "3.13.3", 0.27, states_version=True),
}
_MARLINS = {
    "1.1.9": (0.164,),
    "2.0.8": (0.164, 0.08, 0.01),
    "2.0.9.7": (0.164, 0.164, 0.01),
    "2.1.2.1": (0.164, 0.164, 0.01),
    "2.1.2.7": (0.164, 0.164, 0.01),
}
"""Each version's periods: on an AVR, an STM32 and an LPC176x."""


def random_build(name, seed):
    """Half of Marlin's logs state the version, and none the board."""
    rng = np.random.default_rng([seed, 1])
    if name == "klipper":
        is_old = rng.random() < 0.5
        return USUAL[name]._replace(version="0.12.0-458", hold=4.05) if is_old else USUAL[name]
    version = str(rng.choice(list(_MARLINS)))
    reheated, states_version = (rng.random(2) < 0.5).tolist()
    period = float(rng.choice(_MARLINS[version]))
    return Build(name, version, period, reheated=reheated, states_version=states_version)


def _build(firmware):
    return USUAL[firmware] if isinstance(firmware, str) else firmware


class Heater(NamedTuple):
    """In watts, joules, kelvin and seconds. `fan` is the convection that the fan adds.

    A PTC heater's resistance rises by `droop` of its cold value for each degree. A second mass,
    such as a heat sink or the far side of a thick bed, takes `soak` watts for each degree that it
    is colder than the block, and follows it with `soak_lag`. The heat reaches the
    cartridge through three equal lags, which add up to `delay`.
    """

    power: float
    cartridge: float
    resistance: float
    block: float
    convection: float
    fan: float
    area: float
    sensor_lag: float
    target: float
    noise: float
    quantum: float
    droop: float = 0.0
    soak: float = 0.0
    soak_lag: float = 100.0
    delay: float = 0.0

    @property
    def is_bed(self):
        return self.target < 140


_HOT_ENDS = (
    (38, 60),
    (1.5, 3.5),
    (0.7, 1.6),
    (9, 20),
    (0.04, 0.07),
    0.035,
    6e-4,
    (1.5, 6),
    (200, 245),
)
_BEDS = (200, 450), (40, 90), (0.05, 0.15), (300, 800), (1.0, 1.6), 0.5, 0.05, (5, 16), (60, 90)


def random_heater(seed):
    """A usual one with no droop, soak or delay, for tests. Every third is a bed."""
    rng = np.random.default_rng(seed)
    ranges = *(_BEDS if seed % 3 == 2 else _HOT_ENDS), (0.03, 0.1), (0.04, 0.1)
    heater = Heater(*(rng.uniform(*r) if isinstance(r, tuple) else r for r in ranges))
    return heater._replace(target=float(round(heater.target)))


class Kind(NamedTuple):
    """Ranges of a kind of heater. `rise` is in °C/s at full power and at the target, `holding` is
    the share of the power that holds the target, and `soak` is a rate in 1/s."""

    target: tuple
    rise: tuple
    holding: tuple
    quick_lag: tuple
    slow_lag: tuple
    delay: tuple
    droop: tuple
    soak: tuple
    soak_lag: tuple


# fmt: off
CARTRIDGE = Kind((197, 250), (2.5, 4.3), (0.21, 0.57), (0.58, 2.9), (2.2, 6.1), (0.19, 1.5),
                 (0, 0.0011), (0, 0.0025), (10, 26))
PTC = Kind((200, 260), (3.2, 6.3), (0.17, 0.31), (0.1, 1.6), (0.1, 3.0), (0.13, 0.62),
           (0.0015, 0.0039), (0, 0.0042), (10, 86))
THIN_BED = Kind((60, 70), (0.2, 0.42), (0.16, 0.36), (0.1, 0.71), (2.1, 9.5), (0, 0.47),
                (0, 0.01), (0, 0.0031), (10, 108))
THICK_BED = Kind((60, 110), (0.48, 1.2), (0.14, 0.41), (0.1, 1.5), (1.3, 7.4), (0, 1.4),
                 (0, 0.005), (0.0085, 0.024), (71, 240))
# fmt: on
"""The 10th and 90th percentiles of 107 fits to real klippy.log files: 44, 19, 22 and 22 of these
kinds. The ranges leave out standby targets, lags under 0.1 s and soaks under 10 s."""


def real_heater(seed):
    """One from the range of the real fits. Every third is a bed, and half of those are thick.

    Three in ten of the hot ends have a PTC element. A log shows only rates, so the heat capacity is
    a usual one. So are the fan, and the share of the loss that is radiated.
    """
    rng, is_bed = np.random.default_rng(seed), seed % 3 == 2
    kinds, share = ((THIN_BED, THICK_BED), 0.5) if is_bed else ((CARTRIDGE, PTC), 0.3)
    drawn = Kind(*(rng.uniform(*each) for each in kinds[rng.random() < share]))
    target, capacity = float(round(drawn.target)), 600.0 if is_bed else 15.0
    rise, loss = target - ROOM, drawn.holding * drawn.rise * capacity
    cartridge, block, radiated = 0.15 * capacity, 0.85 * capacity, rng.uniform(0, 0.25) * loss
    return Heater(
        power=drawn.rise * capacity * (1 + drawn.droop * rise),
        cartridge=cartridge,
        resistance=drawn.quick_lag * capacity / (cartridge * block),
        block=block,
        convection=(loss - radiated) / rise,
        fan=0.4 * loss / rise,
        area=radiated / SIGMA / ((target + 273.15) ** 4 - (ROOM + 273.15) ** 4),
        sensor_lag=drawn.slow_lag,
        target=target,
        noise=rng.uniform(0.03, 0.1),
        quantum=rng.uniform(0.04, 0.1),
        droop=drawn.droop,
        soak=drawn.soak * capacity,
        soak_lag=drawn.soak_lag,
        delay=drawn.delay,
    )


@njit(cache=True)
def cold():
    """The state that `_warm` takes and gives. The sensor's temperature is the third value."""
    return ROOM, ROOM, ROOM, ROOM, 0.0, 0.0, 0.0


@njit(cache=True)
def _warm(h, state, drive, fan, seconds):
    cartridge, block, sensor, soaked, first, second, third = state
    passed = 1 - np.exp(-seconds / 2 / h.delay) if h.delay else 1.0
    for _ in range(6):
        first += passed * (drive - first)
        second += passed * (first - second)
        third += passed * (second - third)
        flow = (cartridge - block) / h.resistance
        loss = (h.convection + fan * h.fan) * (block - ROOM)
        loss += h.area * SIGMA * ((block + 273.15) ** 4 - (ROOM + 273.15) ** 4)
        loss += h.soak * (block - soaked)
        watts = third * h.power / (1 + h.droop * (block - ROOM))
        cartridge += seconds / 6 * (watts - flow) / h.cartridge
        soaked += seconds / 6 * (block - soaked) / h.soak_lag
        block += seconds / 6 * (flow - loss) / h.block
        sensor += seconds / 6 * (block - sensor) / h.sensor_lag
    return cartridge, block, sensor, soaked, first, second, third


@njit(cache=True)
def _read(h, sensor, noise):
    return h.quantum * np.rint((sensor + h.noise * noise) / h.quantum)


@njit(cache=True)
def _run(h, law, period, hold, band, previous, gains, noises, on_at, fan_at):
    """Marlin and Prusa sum errors and filter differences by the step, so `gains` are per step."""
    kp, ki, kd = gains
    state, rows = cold(), np.empty((len(noises), 5))
    summed, slope, sent, due = 0.0, 0.0, 0.0, 0.0
    for k, noise in enumerate(noises):
        now, reading, before = k * period, _read(h, state[2], noise), sent
        target = h.target if now >= on_at else 0.0
        error, rise = target - reading, reading - previous
        within = abs(error) <= band
        total = summed + error if law == MARLIN_1 else min(max(summed + error, 0.0), 255 / ki)
        kept = 1 - period if law == KLIPPER else 0.95
        slope = kept * slope + (1 - kept) * rise
        wanted = kp * error + ki * total - kd * slope
        drive = min(max(wanted, 0.0), 255.0)
        if law == KLIPPER:
            summed = total if drive == wanted else summed
            if abs(drive / 255 - sent) >= 0.05 or (now >= due and sent):
                sent, due = drive / 255, now + hold
        elif within:
            pushes_on = law in (MARLIN_1, PRUSA) and (wanted - drive) * error > 0
            summed, sent = total - error if pushes_on else total, 2 * (int(drive) // 2) / 255
        else:
            summed, sent = 0.0, 254 / 255 * (error > 0)
            slope = slope if law == MARLIN_1 else 0.0
        if within or law != KICKING_MARLIN:
            previous = reading
        rows[k] = now, state[2], reading, sent, target
        state = _warm(h, state, before if law == KLIPPER else sent, now >= fan_at, period)
    return rows


def _per_step(build, gains):
    """Prusa scales its gains by Marlin's period, whatever its own."""
    (kp, ki, kd), period = map(float, gains), 0.164 if build.name == "prusa" else build.period
    return kp, ki * period, kd / period


def run(heater, firmware, gains, seconds, seed, on_at=0.0, fan_at=np.inf):
    """Rows of time, true temperature, reading, drive from 0 to 1, and target.

    Here and below, `firmware` is a `Build`, or the name of a usual one.
    """
    build = _build(firmware)
    law, noises = (
        build.law(heater),
        np.random.default_rng(seed).normal(size=int(seconds / build.period)),
    )
    has_band = build.name == "marlin" and not (law == MARLIN_1 and heater.is_bed)
    previous = (heater.target if build.reheated else 0.0) if law == KICKING_MARLIN else ROOM
    settings = build.period, build.hold, float(build.band) if has_band else np.inf, float(previous)
    times = float(on_at), float(fan_at)
    return _run(heater, law, *settings, _per_step(build, gains), noises, *times)


def pid_calibrate(heater, seed):
    """Klipper's gains and heattest.txt: a relay of 5 degrees, for twelve peaks."""
    rng, state, heating, applied = np.random.default_rng(seed), cold(), False, 0.0
    peaks, peak, switches, readings, now = [], (0.0, 0.0), [], [], 4000.0
    while heating or len(peaks) < 12:
        reading = _read(heater, state[2], rng.normal())
        readings.append(f"{now:.3f} {reading:.3f}")
        if reading >= heater.target if heating else reading <= heater.target - 5:
            peaks.append(peak)
            heating, peak = not heating, (reading, now)
            switches.append(f"pwm: {now + 0.3:.3f} {heating:.3f}")
        elif reading < peak[0] if heating else reading > peak[0]:
            peak = reading, now
        state, applied, now = _warm(heater, state, applied, False, 0.3), float(heating), now + 0.3
    cycles = sorted((peaks[at][1] - peaks[at - 2][1], at) for at in range(4, len(peaks)))
    cycle, at = cycles[len(cycles) // 2]
    kp = 0.6 * 255 * 4 / (np.pi * abs(peaks[at][0] - peaks[at - 1][0]) / 2)
    return np.round([kp, 2 * kp / cycle, kp * cycle / 8], 3), "\n".join(switches + readings)


def m303(heater, seed, cycles=8, firmware="marlin"):
    return timed_m303(heater, seed, cycles, firmware)[0]


def timed_m303(heater, seed, cycles, firmware="marlin"):
    """Marlin's gains, and the seconds: a relay whose bias adapts until its halves are equal."""
    rng, state, period = np.random.default_rng(seed), cold(), _build(firmware).period
    is_gentle = heater.is_bed and _build(firmware).law(heater) == KICKING_MARLIN
    bias = swing = 127
    heating, now, fell, rose, done, hottest, coldest = True, 0.0, 0.0, 0.0, 0, 0.0, 1e4
    while True:
        reading = _read(heater, state[2], rng.normal())
        hottest, coldest = max(hottest, reading), min(coldest, reading)
        if now > min(rose, fell) + 1200:  # Marlin gives up, and its stock gains stay in force.
            return np.array((10.0, 0.023, 305.4) if heater.is_bed else (22.2, 1.08, 114.0)), now
        if heating and reading > heater.target and now > fell + 5:
            heating, rose, high, hottest = False, now, now - fell, heater.target
        elif not heating and reading < heater.target and now > rose + 5:
            heating, fell, low = True, now, now - rose
            if done:
                bias = int(np.clip(bias + swing * (high - low) / (high + low), 20, 235))
                swing = 254 - bias if bias > 127 else bias
            if done == cycles:
                ultimate, cycle = 4 * swing / (np.pi * (hottest - coldest) / 2), high + low
                kp = (0.2 if is_gentle else 0.6) * ultimate
                gains = kp, 2 * kp / cycle, kp * cycle / (3 if is_gentle else 8)
                return np.round(gains, 2), now
            done, coldest = done + 1, heater.target
        drive = (bias + (swing if heating else -swing)) / 255
        state, now = _warm(heater, state, drive, False, period), now + period


def _snapshots(heater, firmware, gains, seed):
    """Each second, the latest reading and drive of a heat-up that is held for a while."""
    rng = np.random.default_rng(seed)
    rows = run(heater, firmware, gains, 3000, seed, on_at=rng.uniform(0, 12))
    reached = rows[np.argmax(rows[:, 1] > heater.target - 1), 0]
    end = reached + rng.uniform(*(200, 600) if heater.is_bed else (90, 240))
    times = np.arange(rng.uniform(0, 1), min(end, 2990), 1.0)
    return times, rows[np.searchsorted(rows[:, 0], times, "right") - 1]


def klippy_log(heater, gains, seed, firmware="klipper"):
    name = "heater_bed" if heater.is_bed else "extruder"
    lines = [f"Git version: 'v{_build(firmware).version}-g0000000'"]
    lines += ["Start printer at Tue Mar  3 19:02:11 2026 (1772564531.4 731.9)"]
    lines += ["===== Config file =====", f"[{name}]", "control = pid"]
    lines += [f"pid_k{term} = {gain}" for term, gain in zip("pid", gains, strict=True)] + ["=" * 23]
    for time, (_, _, reading, drive, target) in zip(
        *_snapshots(heater, firmware, gains, seed), strict=True
    ):
        if target:  # Klipper writes nothing while it is idle.
            state = f"target={target:.0f} temp={reading:.1f} pwm={drive:.3f}"
            lines.append(f"Stats {740 + time:.1f}: gcodein=0 {name}: {state} sysload=0.09")
    return "\n".join(lines) + "\n"


def marlin_log(heater, gains, seed, firmware="marlin"):
    """OctoPrint's serial.log, after M503 and M155 S1."""
    lines = ["echo:  {} P{} I{} D{}".format("M304" if heater.is_bed else "M301", *gains), "ok"]
    if (build := _build(firmware)).states_version:
        name = "Marlin" if build.name == "marlin" else "Prusa-Firmware"
        lines.insert(0, f"FIRMWARE_NAME:{name} {build.version} PROTOCOL_VERSION:1.0")
    for _, _, reading, drive, target in _snapshots(heater, firmware, gains, seed)[1]:
        own = f"{reading:.2f} /{target:.2f}", round(255 * drive / 2)
        (hot, at), (bed, bed_at) = (own, ("25.00 /0.00", 0))[:: -1 if heater.is_bed else 1]
        lines.append(f" T:{hot} B:{bed} @:{at} B@:{bed_at}")
    return "".join(
        f"2026-03-03 19:{at // 60:02}:{at % 60:02},000 - Recv: {line}\n"
        for at, line in enumerate(lines)
    )


class Score(NamedTuple):
    time: float
    overshoot: float
    dip: float
    ms: float
    recovery: float


def score(heater, firmware, gains, seed):
    ms = sensitivity_peak(heater, firmware, gains)
    return score_of(partial(run, heater, firmware, gains), heater, seed, ms)


def score_of(running, heater, seed, ms):
    """A heat-up from cold, and later the fan. Each figure is the median of five noises.

    The recovery lasts from the fan's start until four fifths of its dip have been made good.
    """
    settled, figures = (2500 if heater.is_bed else 600), []
    for noise in range(seed, seed + 5):
        time, temperature = running(1.5 * settled, noise, 0, settled).T[:2]
        before, error = time < settled, temperature - heater.target
        last, blown = time[before & (np.abs(error) > 1)].max(), error[~before]
        back = np.append(blown[blown.argmin() :] > 0.2 * blown.min(), True).argmax()
        recovery = (blown.argmin() + back) * time[1]
        figures.append((last, max(error[before].max(), 0), -blown.min(), ms, recovery))
    return Score(*np.median(figures, axis=0))


@cache
def response(heater, period):
    """Points z on the unit circle, and there the sampled heater's response at its target."""

    def stepped(x):
        return np.array(_warm(heater, tuple(x[:-1]), x[-1], False, period))

    guess = [heater.target] * 4 + [0.5] * 4
    rest = fsolve(lambda x: [*(stepped(x) - x[:-1]), x[2] - heater.target], guess)
    slopes = approx_fprime(rest, stepped, 1e-3)
    z = np.exp(1j * np.geomspace(1e-5, np.pi / period, 3000) * period)
    shifted = z[:, None, None] * np.eye(len(slopes)) - slopes[:, :-1]
    return z, np.linalg.solve(shifted, slopes[None, :, -1:])[:, 2, 0]


def peak_of(open_loop):
    """Ms, from a response that rises in frequency. Infinite if the loop is unstable."""
    is_stable = abs(np.unwrap(np.angle(1 + open_loop))[-1]) < np.pi
    return 1 / np.abs(1 + open_loop).min() if is_stable else np.inf


def sensitivity_peak(heater, firmware, gains):
    build = _build(firmware)
    (z, plant), (kp, ki, kd) = response(heater, build.period), _per_step(build, gains)
    kept, late = (1 - build.period, 1 / z) if build.name == "klipper" else (0.95, 1.0)
    slope = (1 - kept) * (1 - 1 / z) / (1 - kept / z)
    return peak_of((kp + ki / (1 - 1 / z) + kd * slope) / 255 * late * plant)
