"""Which columns a record holds, and in which roles."""

import numpy as np
import pytest

from tuner.errors import InputError, LogError
from tuner.logs.read import Reading, read_records

TIME = np.arange(200) * 0.5


def steps(seed):
    return np.repeat(np.random.default_rng(seed).uniform(0, 100, 10), 20)


def wander(seed):
    return 20 + np.random.default_rng(seed).normal(size=200).cumsum()


def read(columns, **flags):
    return read_records({"time": TIME, **columns}, Reading(**flags))


def others(record):
    return [(other.name, other.role) for other in record.others]


@pytest.mark.parametrize(
    ("drive", "measured"),
    [("Q{}", "T{}"), ("Heater {} (%)", "Temperature {}"), ("pwm{}", "rpm{}"), ("u[{}]", "y[{}]")],
)
def test_numbered_siblings_are_all_taken(drive, measured):
    log = {drive.format(n): steps(n) for n in (1, 2)} | {"SP2": steps(4), "SP1": steps(3)}
    log |= {measured.format(n): wander(n) for n in (1, 2)}
    for n, record in zip((1, 2), read(log), strict=True):
        assert record.input.tolist() == steps(1).tolist()
        assert record.output.tolist() == wander(n).tolist()
        assert record.setpoint.tolist() == steps(n + 2).tolist()
        assert others(record) == [(drive.format(2), "input")]
        assert all(name in record.notes[0] for name in log)
    (record,) = read(log, input=drive.format(1), output=measured.format(1))
    assert others(record) == [(drive.format(2), "spare")]
    (record,) = read(log | {drive.format(1): 0 * TIME})
    assert record.labels == (drive.format(2), measured.format(2))


def test_named_columns_keep_their_order_and_are_held():
    sparse = np.where(np.arange(200) % 20 == 0, steps(3), np.nan)
    late = np.where(TIME < 3, np.nan, steps(4))
    log = {"s": wander(5), "a": steps(1), "b": steps(2), "c": sparse, "g": late}
    log |= {"x": wander(1), "z": wander(2)}
    z, x = read(log, input=["b", "a"], output=("z", "x"), disturbance="c", reference="g")
    assert (z.labels, x.labels) == (("b", "z"), ("b", "x"))
    assert others(x) == [("a", "input"), ("c", "disturbance"), ("s", "spare")]
    assert x.others[1].values.tolist() == steps(3).tolist()
    assert (z.setpoint.tolist(), x.setpoint) == (steps(4).tolist(), None)


def test_a_sum_holds_each_term_and_yields_to_a_column_of_that_name():
    sparse = np.where(np.arange(200) % 20 == 0, steps(2), np.nan)
    log = {"P": wander(1), "I": sparse, "D": wander(3), "PID": steps(5), "y": wander(4)}
    (record,) = read(log, input="P + I + D")
    assert record.input == pytest.approx(wander(1) + steps(2) + wander(3))
    assert record.others == ()
    (record,) = read(log | {"p+i+d (%)": steps(6)}, input="P+I+D")
    assert record.input.tolist() == steps(6).tolist()


def test_only_possible_causes_are_spare():
    causes = ["fan_rpm", "ambient temp", "supply voltage", "load current", "humidity"]
    effects = ["error", "axisP[0]", "I", "d_term", "temp_raw", "filtered", "T2", "position"]
    log = {name: wander(seed) for seed, name in enumerate(["T1", *causes, *effects])}
    log |= {"pwm": steps(1), "volts": steps(1) / 20, "sp": steps(2), "x": steps(2) - wander(0)}
    (record,) = read(log | {"idle": 0 * TIME, "row": np.arange(200)}, output="T1")
    assert others(record) == [(name, "spare") for name in causes]
    crowded = {f"aux {n}": wander(n + 1) for n in range(12)}
    (record,) = read(crowded | {"pwm": steps(1), "temp": wander(0), "fan": steps(2)})
    assert (len(record.others), record.others[0].name) == (8, "fan")


@pytest.mark.parametrize(
    ("drive", "values", "measured"),
    [
        ("voltage", TIME, "velocity"),
        ("force", -0.3 * TIME, "position"),
        ("torque", wander(1), "speed"),
        ("axisSum[1]", wander(1), "gyroADC[1]"),
    ],
)
def test_ramped_and_busy_inputs_are_found(drive, values, measured):
    assert read({measured: wander(2), drive: values})[0].labels == (drive, measured)


def test_weaker_names_do_not_unsettle_plain_ones():
    log = {"voltage": steps(1), "torque": wander(1), "speed": wander(2), "gyro": wander(3)}
    assert read(log)[0].labels == ("voltage", "speed")
    assert read({"pwm": steps(1), "torque": wander(1)})[0].labels == ("pwm", "torque")


def test_a_historians_export(tmp_path):
    lines = ["PROCESSDATA\tLoop 7", "tag\tTC7.PV\tTC7.SV\tTC7.MV", "desc\tKessel\tZiel\tVentil"]
    lines += [
        f"2024-03-01 10:{k // 6:02}:{k % 6}0\t{y}\t50\t{u}"
        for k, (u, y) in enumerate(zip(wander(1), wander(2), strict=True))
    ]
    (tmp_path / "log.txt").write_text("\n".join(lines) + "\n")
    (record,) = read_records(tmp_path / "log.txt", Reading())
    assert (record.labels, record.step, record.setpoint[0]) == (("TC7.MV", "TC7.PV"), 10, 50)
    assert record.input.tolist() == wander(1).tolist()
    with pytest.raises(LogError, match="holds times"):
        read_records(tmp_path / "log.txt", Reading(input=2))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ({"input": list("abcde")}, "5 inputs, and the limit is 4"),
        ({"output": list("abcde")}, "5 outputs"),
        ({"disturbance": list("abcde")}, "5 disturbances"),
        ({"input": ["u", "idle"]}, "input idle never moves"),
        ({"input": ["idle", "u"]}, "input stays at 0"),
        ({"disturbance": "idle"}, "disturbance idle never moves"),
        ({"input": "u+a", "disturbance": "a"}, "named twice"),
        ({"input": "u+nothing"}, "no column 'nothing'"),
        ({"reference": ["a", "b"]}, "once for each output"),
        ({"wrap": -1}, "--wrap"),
        ({"relay_period": np.nan}, "--relay-period"),
    ],
)
def test_bad_choices_name_the_cause(flags, cause):
    log = {name: steps(seed) for seed, name in enumerate("uabcde")}
    with pytest.raises(InputError, match=cause):
        read(log | {"y": wander(1), "idle": 0 * TIME}, **{"input": "u", "output": "y"} | flags)
