import itertools
from datetime import UTC, datetime, timedelta

import control
import numpy as np
import pandas as pd
import pytest

from tuner.errors import LogError
from tuner.logs.file import MAX_BYTES
from tuner.logs.read import Reading, read_records

TIME = np.arange(60) * 0.25
DRIVE = np.where(TIME < 2, 0.0, 80.0)
OUTPUT = (21 + 9 * (1 - np.exp(-np.maximum(TIME - 2.5, 0) / 3)) + 0.03 * np.sin(7 * TIME)).round(2)
START = datetime(2025, 12, 31, 23, 59, 55, tzinfo=UTC)


def read_record(log, reading):
    (record,) = read_records(log, reading)
    return record


def clock(form):
    return lambda t: (START + timedelta(seconds=t)).strftime(form)


TIMES = [
    ("time", "s", lambda t: f"{t:.2f}"),
    ("t", "ms", lambda t: f"{1000 * t + 5000:.0f}"),
    ("Zeit", "min", lambda t: f"{t / 60:.12f}"),
    ("millis", "", lambda t: f"{(1000 * t + 2**32 - 3000) % 2**32:.0f}"),
    ("time", "µs", lambda t: f"{(1e6 * t + 2**32 - 3e6) % 2**32:.0f}"),
    ("time", "ms", lambda t: f"{(1000 * t + 60000) % 2**16:.0f}"),
    ("timestamp", "", lambda t: f"{1766000000 + t:.2f}"),
    ("timestamp", "", lambda t: f"{1766000000000 + 1000 * t:.0f}"),
    ("clock", "", clock("%H:%M:%S.%f")),
    ("date", "", clock("%Y-%m-%dT%H:%M:%S.%fZ")),
    ("date", "", clock("%d.%m.%Y %H:%M:%S.%f")),
    ("date", "", clock("%m/%d/%Y %I:%M:%S.%f %p")),
]


def save_somehow(path, rng):
    """The same log, in one of some hundred thousand ways."""

    def pick(*options):
        return options[rng.integers(len(options))]

    delimiter = pick(",", ", ", ";", "\t", " ", "   ")
    name, unit, stamp = pick(*(TIMES[:-2] if delimiter.isspace() else TIMES))
    names, units = [name, "PWM", "Temp"], [unit, "%", "°C"]
    rows = [[stamp(t), f"{u:g}", f"{y:.2f}"] for t, u, y in zip(TIME, DRIVE, OUTPUT, strict=True)]
    if "," not in delimiter and rng.random() < 0.5:
        rows = [[cell if ":" in cell else cell.replace(".", ",") for cell in row] for row in rows]
    if not delimiter.isspace() and rng.random() < 0.3:
        for before, row in reversed(list(itertools.pairwise(rows))):
            row[1] = "" if row[1] == before[1] else row[1]
    if unit and rng.random() < 0.4:
        header = [names, [f"[{unit}]" for unit in units]]
    else:
        header = [[f"{n} ({u})" if u else n for n, u in zip(names, units, strict=True)]]
    order = pick((0, 1, 2), (0, 2, 1), (2, 0, 1))
    quote = '"' if delimiter in ",;\t" and rng.random() < 0.2 else ""
    ending = delimiter if rng.random() < 0.3 else ""
    lines = [
        delimiter.join(f"{quote}{row[i]}{quote}" for i in order) + ending for row in header + rows
    ]
    for extra in ("", "# door opened at 12, again", ending * 3):
        if rng.random() < 0.3:
            lines.insert(rng.integers(len(header) + 3, len(lines)), extra)
    preamble = pick([], ["Heater test, day 2", ""], ["% rig: 3", "% gain, 1.5"], ["Samples: 60"])
    newline = pick("\n", "\r\n", "\r")
    content = newline.join(preamble + lines) + pick(newline, "", newline * 3)
    path.write_bytes(content.encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")))
    return content


def assert_same(record, rows=slice(None)):
    assert record.time == pytest.approx(TIME[rows] - TIME[rows][0], abs=1e-6)
    assert record.input.tolist() == DRIVE[rows].tolist()
    assert record.output.tolist() == OUTPUT[rows].tolist()
    assert record.step == 0.25


@pytest.fixture
def read(tmp_path):
    def read_lines(lines, ending="\n", **flags):
        path = tmp_path / "log.txt"
        path.write_text("\n".join(lines) + ending)
        return read_record(path, Reading(**flags))

    return read_lines


def lines_like(form):
    return [
        form.format(t=t, ms=round(1000 * t), u=u, y=y, k=k, clock=clock("%H:%M:%S.%f")(t)[:-3])
        for k, (t, u, y) in enumerate(zip(TIME, DRIVE, OUTPUT, strict=True))
    ]


@pytest.mark.parametrize("seed", range(300))
def test_every_way_of_saving_gives_the_same_record(tmp_path, seed):
    print(save_somehow(tmp_path / "log.csv", np.random.default_rng(seed))[:400])
    assert_same(read_record(tmp_path / "log.csv", Reading()))


@pytest.mark.parametrize(
    ("head", "form"),
    [
        ([], "{t},{u},{y}"),
        ([], "{t},{y},{u}"),
        ([], "{k},{t},{u},{y}"),
        (["# time pwm temp"], "{t},{u},{y}"),
        ([",time,setpoint,pwm,temp"], "{k},{t},30,{u},{y}"),
        (["time,pwm,temp,state"], "{t},{u},{y},heating up"),
        (["time,pwm,temp"], "{t} s,{u}%,{y}°C"),
        (["time,heater,volts,temp"], "{t},{u},{u}e-1,{y}"),
        (
            ["ets Jun  8 2016 00:22:57", "rst:0x1 (POWERON_RESET),boot:0x13", "len:4"],
            "millis:{ms} pwm:{u} temp:{y}",
        ),
        ([], "t = {ms} ms, PWM = {u}, Temp = {y} C"),
        ([], '{{"time": {t}, "u": {u}, "y": {y}}}'),
        ([], ">time:{t}\n>pwm:{u}\n>temp:{y}"),
        (["23:59:54.000 -> \xff\xfe ready"], "{clock} -> {u},{y}"),
        (["23:59:54.000 -> 8.5"], "{clock} -> {ms},{u},{y}"),
        ([], "{clock} -> pwm:{u},temp:{y}"),
        ([], "[{clock}] {u}\t{y}"),
    ],
)
def test_columns_are_found_in_captures_and_odd_layouts(read, head, form):
    assert_same(read(head + lines_like(form)))


def test_a_cut_last_line_is_dropped(read):
    lines = lines_like("{t:.2f},{u},{y:.2f}")
    for cut in (1, 4, 6):
        assert_same(read([*lines[:-1], lines[-1][:-cut]], ending=""), slice(-1))


def test_broken_rows_are_skipped_and_named(read):
    lines = lines_like("{t},{u},{y}")
    lines[20] += lines[21]
    lines[21], lines[30] = "Guru Meditation", "9999" + lines[30]
    record = read(lines)
    assert_same(record, np.delete(np.arange(60), [20, 21, 30]))
    assert "lines 21, 22" in " ".join(record.notes)
    assert "line 31" in " ".join(record.notes)


def test_newest_first_and_coarse_stamps(read):
    assert_same(read(lines_like("{t},{u},{y}")[::-1]))
    assert_same(read([line[:8] + line[12:] for line in lines_like("{clock},{u},{y}")]))


def test_a_restart_needs_a_choice_of_run(read):
    lines = lines_like("{t},{u},{y}")
    with pytest.raises(LogError, match=r"line 41.*--run"):
        read(lines[:40] + lines)
    assert_same(read(lines[:40] + lines, run=2))
    assert_same(read(lines[50:53] + lines))


@pytest.mark.parametrize(
    ("head", "form", "flag", "flags"),
    [
        ([], "{ms},{u},{y}", "--time-unit", {"time_unit": "ms"}),
        (["time [ticks],u,y"], "{k},{u},{y}", "--time-unit", {"time_unit": "1/4"}),
        ([], "{u},{y}", "--sample-time", {"sample_time": 0.25}),
        (["sample,u,y"], "{k},{u},{y}", "--sample-time", {"sample_time": 0.25}),
        (["time,pwm,T1,T2"], "{t},{u},{y},{y}{k}e-{k}", "--output", {"output": "t1"}),
        (["time,output,input"], "{t},{u},{y}", "--input", {"input": "OUTPUT", "output": 3}),
        (["time,setpoint,temp"], "{t},{u},{y}", "--input", {"input": "setpoint"}),
    ],
)
def test_ambiguity_names_the_flag_that_settles_it(read, head, form, flag, flags):
    lines = head + [line.replace("e-", "e-0") for line in lines_like(form)]
    with pytest.raises(LogError, match=flag):
        read(lines)
    assert_same(read(lines, **flags))


def test_a_comma_that_may_group_thousands_is_not_guessed(read):
    lines = ["time (s);u;y"] + [f"{k};{int(k > 5)};{k % 9 + 1},{100 + k}" for k in range(30)]
    with pytest.raises(LogError, match="--decimal"):
        read(lines)
    assert read(lines, decimal="comma").output[0] == 1.1
    assert read(lines, decimal="point").output[0] == 1100


def test_a_step_before_the_first_row(read):
    lines = ["time,pwm,temp", *lines_like("{t},80,{y}")]
    with pytest.raises(LogError, match="--input-before"):
        read(lines)
    assert read(lines, input_before=20).moves.tolist() == [0]


def test_a_log_without_an_input(read):
    lines = lines_like("{t},{y}")
    assumed, told = read(lines), read(lines, input_step=40)
    assert (assumed.input_assumed, assumed.input[0], len(assumed.warnings)) == (True, 1, 1)
    assert (told.input_assumed, told.input[0], told.warnings) == (False, 40, [])


def test_a_window(read):
    record = read(lines_like("{t},{u},{y}"), window=(1, 10))
    assert record.output.tolist() == OUTPUT[4:41].tolist()


def test_data_in_memory():
    frame = pd.DataFrame({"pwm": DRIVE, "temp": OUTPUT, "remark": "fine"})
    dated = frame.set_index(pd.Timestamp(START) + pd.to_timedelta(TIME, "s"))
    response = control.TimeResponseData(TIME, OUTPUT, inputs=DRIVE, issiso=True)
    mapping = {"y": list(OUTPUT), "t": list(TIME), "u": list(DRIVE)}
    matrix = np.column_stack([TIME, DRIVE, OUTPUT])
    for data in ((TIME, DRIVE, OUTPUT), frame.assign(time=TIME), dated, response, mapping, matrix):
        assert_same(read_record(data, Reading()))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b"time,u,y\nno,numbers,here\n", "no rows of numbers"),
        (b"0,0,1\n1,1,2\n2,1,3\n", "needs 10"),
        (b"PK\x03\x04 workbook", "cut short or damaged"),
        (b"".join(b"%d,%d,5\n" % (k, k > 3) for k in range(20)), "never moves|--output"),
        (b"1," * 5000 + b"\n", "columns"),
    ],
)
def test_unusable_files_name_the_cause(tmp_path, content, cause):
    (tmp_path / "log.csv").write_bytes(content)
    with pytest.raises(LogError, match=cause):
        read_record(tmp_path / "log.csv", Reading())


def test_a_setpoint_with_no_header_is_not_taken_for_the_input(tmp_path):
    time = np.arange(300.0)
    reading = 20 + 30 * (1 - np.exp(-np.maximum(time - 22, 0) / 15))
    np.savetxt(path := tmp_path / "log.csv", np.c_[time, 20 + 30 * (time > 20), reading], "%.2f")
    with pytest.raises(LogError, match=r"may be a setpoint.*add --input 2"):
        read_record(path, Reading())
    assert read_record(path, Reading(input=2)).input[-1] == 50


def test_the_monitors_stamp_is_the_column_after_the_last(tmp_path):
    lines = (f"12:00:{k:02}.100 -> a:{k % 7} b:{k % 5} c:{k % 3}\n" for k in range(60))
    (path := tmp_path / "log.txt").write_text("".join(lines))
    with pytest.raises(LogError, match=r"3 \(c\), 4 \(received\)\.$"):
        read_record(path, Reading())


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MAX_BYTES * 100)
    with pytest.raises(LogError, match="limit of 200 MB"):
        read_record(tmp_path / "huge.csv", Reading())


@pytest.mark.slow
def test_damaged_files_give_a_record_or_a_log_error(tmp_path):
    rng, path, records = np.random.default_rng(0), tmp_path / "log.csv", 0
    for _ in range(300):
        save_somehow(path, rng)
        data = bytearray(path.read_bytes())
        for at in rng.integers(len(data), size=rng.choice([3, 30, 300])):
            data[at] = rng.choice(list(b'0,;.:"e- \n\x00\xff'))
        path.write_bytes(data)
        try:
            record = read_record(path, Reading())
        except LogError:
            continue
        records += 1
        assert (np.diff(record.time) >= 0).all()
        assert np.isfinite(record.input).all()
    assert records > 50


@pytest.mark.parametrize("name", ["Time(mS)", "MilliSeconds", "Time (mSec)", "t [milli seconds]"])
def test_milliseconds_in_any_spelling(read, name):
    assert_same(read([f"{name},u,y", *lines_like("{ms},{u},{y}")]))


@pytest.mark.parametrize(
    ("lines", "remedy"),
    [
        (["Time (0.1 s),u,y", *lines_like("{k},{u},{y}")], "--time-unit"),
        (["Scan,u,y", *lines_like("{k},{u},{y}")], "--sample-time"),
        (["time,u,y", *lines_like("0:{k:02},{u},{y}")], "hh:mm or mm:ss"),
        (["HHMMSS,u,y", *lines_like("1200{k:02},{u},{y}")], "hh:mm:ss"),
        (["time,temp,humidity", *lines_like("{t},{y},5{t}e-{k}")], "--input"),
        (["time,pwm,temp", *lines_like("{t},{u},")], "--output"),
        (
            ["time,u,y", *lines_like("{t},{u},{y} mV")[:30], *lines_like("{t},{u},{y} V")[30:]],
            "one unit",
        ),
        (
            ["time;u;y"]
            + [f"{k};{int(k > 5)};{960 + 9 * k:,}".replace(",", ".") for k in range(30)],
            "--decimal",
        ),
    ],
)
def test_what_could_be_misread_is_not_guessed(read, lines, remedy):
    with pytest.raises(LogError, match=remedy):
        read(lines)


def test_minutes_and_seconds(read):
    lines = lines_like("0:{k:02},{u},{y}")
    assert read(["Time (mm:ss),u,y", *lines]).step == read(lines, time_unit="s").step == 1
    assert read(lines, time_unit="min").step == 60


def test_full_width_digits(read):
    wide = str.maketrans({code: code + 0xFEE0 for code in b"0123456789."})
    assert_same(read([line.translate(wide) for line in lines_like("{t},{u},{y}")]))


def test_a_switch_as_the_input(read):
    lines = [
        line.replace("80.0", "ON").replace(",0.0,", ",OFF,") for line in lines_like("{t},{u},{y}")
    ]
    assert read(["time,heater,temp", *lines]).input.tolist() == (DRIVE / 80).tolist()


def test_daylight_saving_is_undone(read):
    lines = [
        f"2025-03-30 0{1 + 2 * (k > 29)}:{(30 + k) % 60:02}:00,{u},{y}"
        for k, (u, y) in enumerate(zip(DRIVE, OUTPUT, strict=True))
    ]
    assert read(lines).duration == 59 * 60


def test_masked_and_upright_arrays():
    record = read_record((TIME[:, None], DRIVE, np.ma.masked_greater(OUTPUT, 29)), Reading())
    assert record.kept.tolist() == (OUTPUT <= 29).tolist()
