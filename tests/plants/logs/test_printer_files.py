"""Klipper's and Marlin's own files give their rows, and what they know of the machine."""

import numpy as np
import printers
import pytest

from plants.errors import LogError
from plants.logs.file import LogFile
from plants.logs.read import Reading, read_records

HOT_END, BED = printers.random_heater(0), printers.random_heater(2)
GAINS = 22.2, 1.08, 114.0


def read(text, **flags):
    return read_records(LogFile("log", text.encode()), Reading(**flags))[0]


def stats(start, rows, extruder=0, bed=0):
    """Each heater that has a target climbs a degree a second, after the first."""

    def heater(target, k):
        on = bool(target)
        return f"target={target} temp={25 + max(k - 1, 0) * on:.1f} pwm={on:.3f}"

    return "".join(
        f"Stats {start + k:.1f}: gcodein=0  mcu: mcu_awake=0.002 freq=72000000 "
        f"heater_bed: {heater(bed, k)} "
        f"chamber: temp=30.1 sysload=0.1 "
        f"extruder: {heater(extruder, k)}\n"
        for k in range(rows)
    )


def config(kp=22.2, more=""):
    return (
        f"===== Config file =====\n[extruder]\ncontrol = pid\npid_kp = {kp}\npid_ki = 1.08\n"
        f"pid_kd = 114\n{more}\n[heater_bed]\ncontrol = watermark\n{'=' * 23}\n"
    )


def test_klippys_rows_and_settings():
    more = "max_power = 0.8\nsmooth_time = 2.5\nsensor_type = DS18B20\n"
    record = read(config(more=more) + stats(900, 60, extruder=210))
    assert (record.time.tolist(), record.output[-1]) == ([*range(60)], 83)
    assert (record.input_before, set(record.input), set(record.setpoint)) == (0, {1}, {210})
    machine = record.machine
    assert (machine.target, machine.part, machine.gains) == ("klipper", "extruder", GAINS)
    assert (machine.limits, machine.period, machine.setpoint) == ((0, 0.8), 3, 210)
    assert machine.settings["smooth_time"] == 2.5


@pytest.mark.parametrize("name", ["heater_bed", "bed", "Heater_Bed"])
def test_the_hot_end_is_evident_and_the_bed_can_be_named(name):
    text = config() + stats(0, 60, extruder=210, bed=60)
    assert "also drives heater_bed" in " ".join(read(text).notes)
    machine = read(text, heater=name).machine
    assert (machine.part, machine.setpoint, machine.gains) == ("heater_bed", 60, None)


def test_each_run_has_the_gains_of_its_own_start():
    text = config(20) + stats(0, 60, extruder=200) + config(30) + stats(5, 60, extruder=240)
    for run, expected in ((None, (30, 240)), (1, (20, 200))):
        machine = read(text, run=run).machine
        assert (machine.gains[0], machine.setpoint) == expected
    with pytest.raises(LogError, match=r"1 \(from 25 to 200.* 2 \(from 25 to 240"):
        read(text, run=3)


def test_the_drive_that_is_reported_after_a_shutdown_is_not_real():
    shutdown = "Transition to shutdown state: ADC out of range\n"
    assert len(read(config() + stats(0, 40, 210) + shutdown + stats(40, 30, 210)).time) == 40


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (config(), {}, "no Stats line"),
        (config() + stats(0, 60), {}, "no heater is driven"),
        (config() + stats(0, 60, 210), {"heater": "bed"}, "heater_bed is never driven"),
        (config() + stats(0, 60, 210), {"heater": "oven"}, "one of: heater_bed, extruder"),
        (config() + stats(0, 60, 210), {"output": "temp"}, "--output does not apply"),
        ("pwm: 10.300 1.000\npwm: 70.000 0.000\n10.000 2", {}, "cut short before its temp"),
        (" T:25.0 /0.0 B:25.0 /0.0 @:0 B@:0\n T:25.0 /200.0 @:127\n" * 9, {}, "--sample-time"),
        ("Recv: ok T:25.0 /0.0\n" * 20, {}, "no report with a heater's drive"),
    ],
    ids=lambda value: "" if len(str(value)) > 30 else None,
)
def test_a_printers_log_that_cannot_be_used_names_the_cause(text, flags, cause):
    with pytest.raises(LogError, match=cause):
        read(text, **flags)


@pytest.mark.parametrize(("heater", "part"), [(HOT_END, "extruder"), (BED, "heater_bed")])
def test_heattest_gives_the_target_and_every_switch(heater, part):
    text = printers.pid_calibrate(heater, 0)[1]
    record = read(text)
    assert record.machine.setpoint == pytest.approx(heater.target, abs=0.5)
    assert (record.machine.part, record.step, len(record.moves)) == (part, 0.3, 11)
    assert read(text, heater="heater_generic Chamber").machine.part == "Chamber"


def test_a_switch_at_a_low_temperature_is_not_heattests_target():
    """As in a test that lets the heater cool right down, and ends there."""
    switches = "pwm: 0.300 1.000\npwm: 60.300 0.000\npwm: 200.100 1.000\npwm: 200.400 0.000\n"
    time = 0.3 * np.arange(700)
    readings = zip(time, np.interp(time, [0, 60, 200], [25, 200.3, 40]), strict=True)
    text = switches + "\n".join(f"{at:.3f} {value:.3f}" for at, value in readings)
    assert read(text).machine.setpoint == 200


@pytest.mark.parametrize(("heater", "part"), [(HOT_END, "extruder"), (BED, "heater_bed")])
def test_marlins_drive_is_doubled_and_its_gains_come_from_m503(heater, part):
    record = read(printers.marlin_log(heater, GAINS, 0))
    machine = record.machine
    assert (machine.target, machine.part, machine.gains) == ("marlin", part, GAINS)
    assert (record.input.max(), record.step, machine.setpoint) == (254, 1, heater.target)


def test_a_terminal_without_times_takes_them_from_m155_or_the_flag():
    stamped = printers.marlin_log(HOT_END, GAINS, 0)
    bare = "".join(line.partition("Recv: ")[2] for line in stamped.splitlines(keepends=True))
    for record, step in ((read("M155 S2\n" + bare), 2), (read(bare, sample_time=1), 1)):
        assert np.array_equal(record.time, step * read(stamped).time)
        assert np.array_equal(record.output, read(stamped).output)


def test_each_of_marlins_hot_ends_has_its_own_drive():
    text = "".join(
        f"23:59:{k:02} T:25.0 /0.0 B:25.0 /0.0 T0:25.0 /0.0 T1:{25 + k}.0 /200.0 @:0 B@:0 @0:0 "
        f"@1:{127 - k}\n"
        for k in range(40)
    )
    record = read(text)
    assert (record.machine.part, record.input[-1], record.output[-1]) == ("extruder1", 176, 64)
