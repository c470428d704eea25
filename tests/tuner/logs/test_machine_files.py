"""Robots', drones', homes' and historians' files, workbooks and sweeps give what was written."""

import gzip
import io
import re
import zipfile

import machine_files as files
import numpy as np
import pandas as pd
import printers
import pytest
import scipy.io

from tuner.errors import LogError
from tuner.logs import packed
from tuner.logs.file import LogFile
from tuner.logs.read import Reading, read_experiments

DRIVE, READING = files.loop()
COLUMNS = {"time (s)": 5.0 * np.arange(len(DRIVE)), "pwm": DRIVE, "temperature": READING}
TESTS = files.sysid_tests(files.ELEVATOR)
FLIGHT = files.flight()


def experiments(content, **flags):
    data = content.encode() if isinstance(content, str) else content
    return read_experiments(LogFile("log", data), Reading(**flags))


def read(content, **flags):
    return experiments(content, **flags)[0][0]


def workbook(engine="openpyxl", **sheets):
    with pd.ExcelWriter(data := io.BytesIO(), engine=engine) as book:
        for name, columns in (sheets or {"log": COLUMNS}).items():
            pd.DataFrame(columns).to_excel(book, sheet_name=name, index=False)
    return data.getvalue()


def matlab(variables, **options):
    scipy.io.savemat(data := io.BytesIO(), variables, **options)
    return data.getvalue()


def zipped(members):
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


VECTORS = dict(zip("tuy", COLUMNS.values(), strict=True))
PLAIN = pd.DataFrame(COLUMNS).to_csv(index=False)
LOOPS = {
    "esphome 2024": (lambda: files.esphome("2024"), 10),
    "esphome 2026": (lambda: files.esphome("2026"), 10),
    "teleplot": (files.teleplot, 0.05),
    "teleplot's export": (lambda: files.teleplot(exported=True), 0.05),
    "historian, long": (files.historian, 5),
    "historian, wide": (lambda: files.historian("wide"), 5),
    "wincc": (lambda: files.historian("wincc"), 5),
    "xlsx": (workbook, 5),
    "ods": (lambda: workbook("odf"), 5),
    "mat": (lambda: matlab(VECTORS), 5),
    "mat, struct": (lambda: matlab({"run": VECTORS, "gain": 3.0}, do_compression=True), 5),
    "mat, matrix": (lambda: matlab({"data": np.transpose([*COLUMNS.values()])}), 5),
    "gzip": (lambda: gzip.compress(PLAIN.encode()), 5),
    "zip": (lambda: zipped({"log.csv": PLAIN, "__MACOSX/._log.csv": "x"}), 5),
}


@pytest.mark.parametrize("name", LOOPS)
def test_one_loop_is_the_same_in_every_format(name):
    write, step = LOOPS[name]
    record = read(write())
    assert record.time == pytest.approx(step * np.arange(len(DRIVE)))
    assert np.array_equal(record.input, DRIVE)
    assert record.output[record.kept] == pytest.approx(READING[record.kept])
    assert np.flatnonzero(~record.kept).tolist() == [100] * (name in ("historian, long", "wincc"))


@pytest.mark.parametrize("style", ["2024", "2026"])
def test_esphomes_log_gives_its_gains(style):
    machine = read(files.esphome(style)).machine
    assert (machine.target, machine.limits) == ("esphome", (0, 100))
    assert machine.gains == (0.25, 0.001, 2)


@pytest.mark.parametrize("thermostat", [False, True])
def test_home_assistants_changes_become_even_rows(thermostat):
    record = read(
        files.home_assistant(thermostat), input="climate.hall action" if thermostat else None
    )
    assert (record.time[record.moves] / 60).tolist() == [30, 230, 360, 450, 690, 950]
    room = 17 + files.lagged(record.input, 6, 7200 / record.step, round(600 / record.step))
    assert record.output == pytest.approx(room, abs=0.08)
    assert (record.machine.target, record.machine.limits) == ("esphome", (0, 1))
    assert [other.name for other in record.others] == ["sensor.outdoor_temperature"]


def test_several_rooms_or_loops_are_listed():
    history = files.home_assistant()
    attic = [line.replace("room", "attic") for line in history.split("\n") if "room" in line]
    history += "\n".join(attic) + "\n"
    with pytest.raises(LogError, match=r"one of: 'sensor.room_temp.*'sensor.attic_temp"):
        read(history)
    assert read(history, output="sensor.attic_temperature").labels[0] == "switch.boiler"
    tags = files.historian("wide").replace(",0.0\n", ",7.0\n", 50)
    with pytest.raises(LogError, match=r"2 loops.*TIC101.PV, FIC7.PV"):
        read(tags)
    assert read(tags, output="FIC7.PV").labels == ("FIC7.OP", "FIC7.PV")


def test_the_longest_sheet_is_taken_and_run_chooses():
    short = {name: values[:100] for name, values in COLUMNS.items()}
    data = workbook(about={"note": ["a step"]}, first=short, second=COLUMNS)
    assert "1 (first), 2 (second)" in " ".join(read(data).notes)
    assert [len(read(data, run=run).time) for run in (None, 1)] == [240, 100]


@pytest.fixture(scope="module")
def wpilog(tmp_path_factory):
    path = tmp_path_factory.mktemp("robot") / "robot.wpilog"
    return files.write_wpilog(path, {"lift": TESTS}).read_bytes()


def assert_tests(found, column=2, each=1):
    assert len(found) == 4 * each
    for rows, (record,) in zip(TESTS.values(), found[::each], strict=True):
        assert record.time == pytest.approx(rows[:, 0] - rows[0, 0], abs=2e-6)
        assert record.input == pytest.approx(rows[:, 1], abs=2e-6)
        assert record.output == pytest.approx(rows[:, column], abs=2e-6)


def test_wpilibs_own_writer_is_read_back(wpilog):
    assert_tests(experiments(wpilog))
    assert_tests(experiments(wpilog, measures="speed"), column=3)
    machine = read(wpilog).machine
    assert (machine.target, machine.period, machine.limits) == ("wpilib", 0.02, (-12, 12))


def test_a_wpilog_that_lost_power_is_read_up_to_there(wpilog):
    found = experiments(wpilog[: len(wpilog) * 3 // 4])
    assert len(found) == 3
    assert "cut short" in " ".join(found[0][0].notes)


def test_a_wpilogs_routines_are_listed(tmp_path):
    later = {name: np.add(rows, [100, 0, 7, 0]) for name, rows in TESTS.items()}
    data = files.write_wpilog(tmp_path / "two.wpilog", {"lift": TESTS, "arm": later}).read_bytes()
    with pytest.raises(LogError, match=r"1 \(sysid-test-state-lift\), 2 \(sysid-test-state-arm"):
        read(data)
    assert read(data, run=2).output[0] == pytest.approx(7, abs=0.01)


def test_a_wpilog_without_sysid_needs_its_entries_named(tmp_path):
    data = files.write_wpilog(tmp_path / "a.wpilog", {"lift": {"match": TESTS["dynamic-forward"]}})
    with pytest.raises(LogError, match=r"no SysId test.*position-motor-lift"):
        read(data.read_bytes())
    record = read(data.read_bytes(), input="voltage", output="position", input_before=0.0)
    assert record.output == pytest.approx(TESTS["dynamic-forward"][:, 2])


@pytest.mark.parametrize(("kind", "sides"), [("Elevator", 1), ("Drivetrain", 2)])
def test_sysids_json_is_scaled_to_its_units(kind, sides):
    found = experiments(files.sysid_json(TESTS, kind))
    assert_tests(found, each=sides)
    assert found[0][0].machine.mechanisms == ("elevator" if sides == 1 else "simple-motor",)


def test_an_encoder_that_counts_backwards_is_refused():
    flipped = {name: rows * [1, 1, -1, -1] for name, rows in TESTS.items()}
    with pytest.raises(LogError, match="Invert the encoder"):
        experiments(files.sysid_json(flipped, "Elevator"))


@pytest.mark.parametrize(("explorer", "part"), [(False, "roll"), (True, "roll"), (False, "pitch")])
def test_a_blackbox_gives_the_pid_sum_the_gains_and_the_filters(explorer, part):
    text = files.blackbox_csv(FLIGHT, explorer, axis=part == "pitch")
    record = read(text, output="pitch" if part == "pitch" else None)
    flown = FLIGHT[500:-500]  # Without take-off and landing.
    assert record.input == pytest.approx(flown[:, 1:4].sum(axis=1).clip(-500, 500), abs=1.5)
    assert record.output == pytest.approx(flown[:, 5], abs=0.5)
    machine = record.machine
    assert (machine.target, machine.part, machine.period) == ("betaflight", part, 0.001)
    assert machine.gains == pytest.approx((45, 80, 30), rel=0.05)
    lag = sum(1 / machine.settings[f"dterm_lpf{number}_hz"] for number in (1, 2))
    assert lag == pytest.approx(1 / 90 + 1 / 150, rel=0.05)


@pytest.mark.parametrize(
    "header",
    [
        "Frequency (Hz),Gain (dB),Phase (deg)",
        "Phase (rad),Magnitude (V/V),omega (rad/s)",
        "Freq (kHz),Real,Imag",
    ],
)
def test_a_sweep_is_the_same_in_any_units(header):
    sweep = experiments(files.bode(header))
    s = 2j * np.pi * np.geomspace(0.05, 60, 40)
    assert sweep.frequency == pytest.approx(s.imag, rel=1e-5)
    assert sweep.response == pytest.approx(2 * np.exp(-0.01 * s) / (0.2 * s + 1), rel=1e-4)


def negatives(form):
    return lambda text: re.sub(r"(?<![\w.])-([\d.]+)", form, text)


def header(change):
    return lambda text: change(text.partition("\n")[0]) + text[text.index("\n") :]


@pytest.mark.parametrize(
    ("write", "resave"),
    [
        (lambda: files.blackbox_csv(FLIGHT), header(str.upper)),
        (lambda: files.blackbox_csv(FLIGHT), negatives(r"(\1)")),
        (lambda: files.blackbox_csv(FLIGHT), negatives(r"\1-")),
        (lambda: files.blackbox_csv(FLIGHT), lambda text: text.replace("\n", ",Remark\n")),
        (files.home_assistant, header(lambda line: line.replace("_", " ").title())),
        (lambda: files.teleplot(True), lambda text: text.replace('"', "")),
        (lambda: files.sysid_json(TESTS, "Arm"), lambda text: f"```json\n{text}\n```\n"),
        (lambda: files.historian("wincc"), lambda text: text.replace(";0;", ";0,0;")),
        (lambda: files.historian("wincc"), lambda text: re.sub("(.*);(.*)", r"\2;\1", text)),
        (files.esphome, lambda text: text.replace(" ", "\xa0")),
    ],
    ids=[
        "capitals",
        "brackets",
        "trailing minus",
        "remarks",
        "words",
        "unquoted",
        "fenced",
        "validity",
        "order",
        "no-break spaces",
    ],
)
def test_a_file_that_was_saved_again_gives_the_same_record(write, resave):
    clean, saved = read(write()), read(resave(write()))
    for name in ("time", "input", "output"):
        assert np.array_equal(getattr(saved, name), getattr(clean, name), equal_nan=True)
    assert saved.machine == clean.machine


def test_a_teleplot_export_that_was_edited_asks_for_its_unit_of_time():
    edited = "A step test\n" + files.teleplot(exported=True)
    with pytest.raises(LogError, match="Teleplot writes seconds"):
        read(edited)
    assert read(edited, time_unit="s").step == pytest.approx(0.05)
    assert read(files.teleplot(exported=True), time_unit="ms").step == pytest.approx(5e-5)


def without(text, word):
    return "".join(line for line in text.splitlines(keepends=True) if word not in line)


UNUSABLE = {
    "is empty": lambda: b"\0" * 600,
    "a raw blackbox log": lambda: b"H Product:Blackbox flight data recorder\nI\x01\x02",
    "a web page": lambda: b"<!DOCTYPE html>\n<p>1, 2, 3</p>\n",
    "a Git LFS pointer": lambda: b"version https://git-lfs.github.com/spec/v1\nsize 9\n",
    "a picture": lambda: b"\x89PNG\r\n",
    "SysId's JSON, but is cut short": lambda: files.sysid_json(TESTS, "Arm")[:5000],
    "not rows of 4, 9 or 10": lambda: '{"slow-forward": [[1, 2], [3]]}',
    "WPILOG file, but is cut short": lambda: b"WPILOG\x00",
    "archive, but is cut short": lambda: workbook()[:3000],
    "gzip file, but is cut short": lambda: gzip.compress(PLAIN.encode())[:300],
    "MATLAB file, but is cut short": lambda: matlab(VECTORS)[:3000],
    "Save it again with -v7": lambda: b"MATLAB 7.3 MAT-file" + bytes(600),
    "no vector or matrix": lambda: matlab({"gain": 3.0}),
    "no sheet with rows of numbers": lambda: workbook(about={"note": ["a step"]}),
    "an archive of 2 files": lambda: zipped({"a.csv": PLAIN, "b.csv": PLAIN}),
    "archive within archives": lambda: zipped(
        {"a": zipped({"b": zipped({"c": zipped({"d": ""})})})}
    ),
    "under 2 s of flight": lambda: files.blackbox_csv(FLIGHT[:900]),
    "a header, but no rows": lambda: "entity_id,state,last_changed\n",
    "no heater, valve or switch": lambda: without(files.home_assistant(), "boiler"),
    "no temperature that changes": lambda: without(files.home_assistant(), "temperature"),
    "no sensor's state": lambda: without(files.esphome(), "Sending"),
    "no phase": lambda: files.bode("Frequency (Hz),Gain (dB)"),
    "of 5 points": lambda: files.bode(points=5),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_a_file_that_cannot_be_used_names_the_cause(cause):
    with pytest.raises(LogError, match=cause):
        experiments(UNUSABLE[cause]())


def test_what_unpacks_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(packed, "MAX_BYTES", 2000)
    compressed = matlab(VECTORS, do_compression=True)
    for data in (workbook(), zipped({"a": PLAIN}), gzip.compress(PLAIN.encode()), compressed):
        with pytest.raises(LogError, match="unpacks to over the limit"):
            experiments(data)


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
def test_a_small_workbook_with_a_stray_cell_far_away_is_refused(engine):
    members = packed.members(LogFile("log", workbook(engine)))
    if engine == "odf":
        far = b'<table:table-row table:number-rows-repeated="90000000"'
        members["content.xml"] = members["content.xml"].replace(b"<table:table-row", far, 1)
    else:
        sheet = "xl/worksheets/sheet1.xml"
        members[sheet] = members[sheet].replace(b'r="C241"', b'r="XFD1048576"')
    with pytest.raises(LogError, match="spans over 20,000,000 cells"):
        experiments(zipped(members))


@pytest.mark.slow
def test_a_file_that_is_cut_or_damaged_anywhere_gives_records_or_a_log_error(wpilog):
    heater, rng, outcomes = printers.random_heater(0), np.random.default_rng(0), set()
    samples = [write() for write, _ in LOOPS.values()]
    samples += [wpilog, files.sysid_json(TESTS, "Arm"), files.home_assistant(True), files.bode()]
    samples += [printers.pid_calibrate(heater, 0)[1], files.blackbox_csv(FLIGHT, True)]
    samples += [log(heater, (22, 1, 110), 0) for log in (printers.klippy_log, printers.marlin_log)]
    for sample in samples:
        data = np.frombuffer(sample.encode() if isinstance(sample, str) else sample, np.uint8)
        for trial in range(24):
            damaged = data[: int(len(data) ** rng.uniform(0.2, 1))] if trial % 2 else data.copy()
            if trial % 2 == 0:
                places = (len(data) ** rng.uniform(0.3, 1, 6)).astype(int)
                damaged[places] = rng.choice(data, 6)
            try:
                outcomes.add(bool(experiments(damaged.tobytes())))
            except LogError:
                outcomes.add(False)
    assert outcomes == {True, False}
