"""Klipper's and Marlin's own files give their rows, and what they know of the machine."""

import numpy as np
import printers
import pytest

from tuner.errors import LogError
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_records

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
    assert {"control", "max_power"} <= set(machine.options)


@pytest.mark.parametrize(
    ("header", "hold_time", "small_change"),
    [
        ("", 4.05, 0.05),
        ("Git version: '?'", 4.05, 0.05),
        ("Git version: 'v0.13.0-0-g61c0c8d2e'", 4.05, 0.05),
        ("Git version: 'v0.13.0-60-g0f94f6c8e-dirty'", 2.55, 0.05),
        ("Git version: 'v0.13.0-216-g2ddfa32dd'", 2.399, 0.05),
        ("Git version: 'v0.13.0-577-g01f089e71'", 2.399, 0.025),
        ("App Name: Kalico\nGit version: 'v0.12.0-600-g1234567'", 4.05, 0.05),
        ("App Name: Kalico\nGit version: 'v2026.07.00-30-gf2532ee34'", 2.399, 0.05),
    ],
)
def test_the_hold_on_small_changes_is_that_of_the_logs_version(header, hold_time, small_change):
    text = f"{header}\n" + config(more="max_power = 0.5") + stats(900, 60, extruder=210)
    settings = read(text).machine.settings
    assert (settings["hold_time"], settings["small_change"]) == (hold_time, small_change)


@pytest.mark.parametrize("name", ["heater_bed", "bed", "Heater_Bed"])
def test_the_hot_end_is_evident_and_the_bed_can_be_named(name):
    text = config() + stats(0, 60, extruder=210, bed=60)
    assert "also drives heater_bed" in " ".join(read(text).notes)
    machine = read(text, heater=name).machine
    assert (machine.part, machine.setpoint, machine.gains) == ("heater_bed", 60, None)


def test_the_current_gains_are_those_of_the_last_start_whichever_run_is_fitted():
    text = config(20) + stats(0, 60, extruder=200) + config(30) + stats(5, 60, extruder=240)
    for run, expected in ((None, (30, 240, True)), (1, (30, 200, False))):
        machine = read(text, run=run).machine
        assert (machine.gains[0], machine.setpoint, machine.gains_ran) == expected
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


@pytest.mark.parametrize(
    ("heater", "part"),
    [
        (HOT_END, "extruder"),
        (BED._replace(target=90), "heater_bed"),
        (BED._replace(target=60), None),  # It may as well be a chamber.
    ],
)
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


def test_max_temp_is_that_of_the_latest_configuration():
    run = stats(0, 60, extruder=210)
    assert read(config() + run).machine.max_output is None
    text = config(more="max_temp = 300") + run + config(more="max_temp = 260")
    assert read(text).machine.max_output == 260


def test_a_generic_heater_that_is_called_bed_is_not_the_bed():
    text = (config() + stats(0, 60, bed=60)).replace("heater_bed:", "bed:")
    assert read(text).machine.part == "heater_generic bed"


@pytest.mark.parametrize("target", [60, 85, 200, 205, 211])
@pytest.mark.parametrize(("above", "below"), [(0, 5), (2.5, 2.5)], ids=["Klipper", "Kalico"])
def test_pid_calibrates_own_target_is_found_among_its_relays(target, above, below):
    aims = [target + above] * 30 + ([target - below] * 12 + [target + above] * 6) * 6
    text = "".join(
        f"Stats {k}.0: gcodein=0 extruder: target={aim:.0f} temp={min(25 + 9 * k, target):.1f} "
        f"pwm={aim > target - below:.3f}\n"
        for k, aim in enumerate([*aims, *[target - below] * 12])
    )
    record = read(config() + text)
    assert (record.machine.setpoint, record.setpoint) == (target, None)


def kalicos_heattest(cycles):
    """The relay cycles every 20 s between 196 and 204 °C, at a power of 0.6."""
    time = 0.3 * np.arange(600)
    readings = np.minimum(25 + 3 * time, 200 + 4 * np.sin(np.pi * time / 10))
    drives = np.where(time < 58, 1.0, 0.6 * (readings < 200))
    rows = np.column_stack([time + 900, readings, drives, 0 * time + 200])
    peaks = [(k, 975 + 20 * k, 196, 985 + 20 * k, 204, 0.6 if k else 1) for k in range(cycles)]
    lines = [", ".join(f"{value:.5f}" for value in row) for row in (*rows, *peaks)]
    lines.insert(len(rows), "sample, low time, low, high time, high, max power")
    return drives, "\n".join(["time, temp, pwm, target", *lines])


def test_kalicos_heattest_gives_the_heater_and_the_gains_that_it_took():
    drives, text = kalicos_heattest(cycles=5)
    record = read(text)
    machine = record.machine
    assert (machine.target, machine.part, machine.setpoint) == ("klipper", "extruder", 200)
    assert (record.input.tolist(), record.step, machine.limits) == (drives.tolist(), 0.3, (0, 1))
    kp = 0.6 * 255 * (4 * 0.6) / (np.pi * 4)
    assert machine.gains == pytest.approx((kp, kp / 10, kp * 2.5), abs=1e-3)
    assert read(kalicos_heattest(cycles=0)[1]).machine.gains is None
    assert read("A title\n" + text.replace(", ", ";").upper()).machine == machine
    assert read(text.partition("sample")[0]).machine is None  # Anyone's log may have its columns.


def marlin(report, *before):
    """A heater climbs a degree with each report."""
    lines = [*before, *(report.format(25 + k, 127 - k) for k in range(40))]
    return "".join(f"12:00:{k:02} {line}\n" for k, line in enumerate(lines))


UNTARGETED = "Recv:  T:{}.00 /0.00 B:25.00 /0.00 @:{} B@:0"


@pytest.mark.parametrize(
    "command",
    ["M303 E0 S200 C8", "m303 e0 s200", "M303E0S200", "N12M303S200E0*71", "M303 E0 S 200 ; to 5"],
)
def test_m303_gives_its_target_however_it_is_typed(command):
    assert read(marlin(UNTARGETED, f"Send: {command}")).machine.setpoint == 200


def test_a_command_that_marlin_refused_has_no_effect():
    stored = "Recv: echo:  M301 P22.20 I1.08 D114.00"
    for command in ("m303 e0 s200", "m301 p1 i2 d3", "M304 P1 I2 D3", "M304"):
        refusal = f'Recv: echo:Unknown command: "{command}"'
        machine = read(marlin(UNTARGETED, stored, f"Send: {command}", refusal)).machine
        assert (machine.setpoint, machine.gains) == (None, GAINS)


@pytest.mark.parametrize(
    ("before", "report", "part"),
    [
        (
            ["Send: M301", "Recv: echo: p:22.20 i:1.08 d:114.00"],
            "Recv: ok T:{}.00 /60.00 B:25.00 /0.00 C:25.00 /0.00 @:{} B@:0",
            "extruder",
        ),
        (
            ["Send: m304p22.2i1.08d114"],
            "Recv:  T:25.00 /0.00 (977.00) B:{}.00 /60.00 (970.00) @:0 B@:{} W:?",
            "heater_bed",
        ),
        (
            ["Recv: echo:; Chamber PID:", "Recv: echo:  M309 P22.20 I1.08 D114.00"],
            "Recv:  T:25.00 /0.00 B:25.00 /0.00 C:{}.00 /60.00 L:20.00 /0.00 @:0 B@:0 C@:{} C@:0",
            "chamber",
        ),
    ],
    ids=["1.1.9", "1.1.9 with its ADC", "2.1.2"],
)
def test_the_lines_of_marlins_releases(before, report, part):
    record = read(marlin(report, *before))
    machine = record.machine
    assert (machine.part, machine.setpoint, machine.gains) == (part, 60, GAINS)
    assert (record.input[-1], record.output[-1]) == (176, 64)


def reports(hot_end=200, bed=60, drive=127):
    """Both heaters climb a degree a second."""
    return "Send: M155 S1\n" + "".join(
        f"Recv:  T:{celsius} /{hot_end} B:{celsius} /{bed} @:{drive} B@:{drive}\n"
        for celsius in [25, *range(25, 65)]
    )


@pytest.mark.parametrize("tried", ["", 'M301 P20 I1 D99\nUnknown command: "M301 P20 I1 D99"\n'])
def test_a_hot_end_with_m306_settings_is_under_mpc_and_its_bed_is_not(tried):
    shown = "echo:  M306 E0 P40.00 C16.70 R0.2200 A0.0680 F0.0970 H0.0056\nM304 P10 I0.02 D305\n"
    hot_end, bed = (read(shown + tried + reports(), heater=h).machine for h in ("hotend", "bed"))
    assert (hot_end.target, hot_end.gains) == ("marlin-mpc", None)
    assert hot_end.settings == {"heater_power": 40, "full_power": 255}
    assert hot_end.constants == {
        "block_heat_capacity": 16.7,
        "sensor_responsiveness": 0.22,
        "ambient_transfer": 0.068,
        "fan_ambient_transfer": 0.097,
        "filament_heat_capacity": 0.0056,
    }
    assert (bed.target, bed.gains, bed.constants) == ("marlin", (10, 0.02, 305), {})


def test_an_m306_that_the_build_refuses_leaves_the_hot_end_under_its_pid():
    text = 'Send: M306 E0 P40\nRecv: echo:Unknown command: "M306 E0 P40"\n' + reports()
    assert read(text).machine.target == "marlin"


@pytest.mark.parametrize(
    ("said", "heater", "target", "settings"),
    [
        ("", "hotend", "marlin", {}),
        ("FIRMWARE_NAME:Marlin bugfix-2.1.x (Oct 15 2024)", "hotend", "marlin", {}),
        ("FIRMWARE_NAME:Marlin 1.0.2 MACHINE_TYPE:Ender-3 V2", "hotend", "marlin", {}),
        ("Recv: echo:Marlin 1.1.9", "hotend", "marlin", {"marlin_1": 1}),
        ("Recv: echo:Marlin 2.0.8", "hotend", "marlin", {"marlin_1": 0, "derivative_kick": 0}),
        ("Recv: echo:Marlin 2.0.8", "bed", "marlin", {"marlin_1": 0, "derivative_kick": 1}),
        ("Marlin 2.0.8\nMarlin 2.1.2.7", "hotend", "marlin", {"marlin_1": 0, "derivative_kick": 1}),
        (
            "FIRMWARE_NAME:Prusa-Firmware 3.11.0 based on Marlin",
            "bed",
            "prusa",
            {"period": 0.164},
        ),
        ("FIRMWARE_NAME:Prusa-Firmware 3.14.1+8237_74a5", "bed", "prusa", {"period": 0.27}),
        ("ok T:25.0 /0.0 B:25.0 /0.0 T0:25.0 /0.0 @:0 B@:0 P:24.1 A:29.2", "hotend", "prusa", {}),
    ],
)
def test_the_law_is_that_of_the_version_in_the_log(said, heater, target, settings):
    machine = read(f"{said}\n{reports()}", heater=heater).machine
    stated = machine.settings | ({"period": machine.period} if machine.period else {})
    assert (machine.target, stated) == (target, {"full_power": 255} | settings)


def test_prusas_newer_firmware_is_not_taken_for_the_mk3s():
    with pytest.raises(LogError, match="MINI"):
        read("FIRMWARE_NAME:Prusa-Firmware-Buddy 6.1.3+7898 (Github)\n" + reports())


@pytest.mark.parametrize(("reported", "limit"), [(127, 255), (90, 180)])
def test_the_drive_far_below_the_target_is_the_cap(reported, limit):
    assert read(reports(drive=reported)).machine.limits == (0, limit)
