"""A design that is unsafe on one surface cannot be had from any other, unless it is forced."""

import json
import shlex

import msgspec
import pytest
from page_client import Client
from support import Oven, ordinary_log, run, simulate, steps, write_log

import tuner
from tuner.report.page import render
from tuner.storage.files import to_json

LOOP = {"period": 0.1, "limits": (0, 255), "controller": "pi"}
RIG = {"safe_range": (-5, 95), "setpoint": 40}
FIXED_POINT = "--fixed-point", "--sensor-range", 0, 100, "--sensor-counts", 65535


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """Of the `Oven`."""
    rows = simulate([0.4], [4, 5, 1], steps(100, 150, 60), period=0.1, noise=0.01)
    return write_log(tmp_path_factory.mktemp("log") / "log.csv", rows, "time (s),input,output")


@pytest.fixture(scope="module")
def model(log):
    return tuner.fit(log)


@pytest.fixture(scope="module")
def good(model):
    return tuner.tune(model, **LOOP)


@pytest.fixture(scope="module", params=["fragile", "unstable", "refuted model"])
def unsafe(request, model, good):
    if request.param == "refuted model":
        return tuner.tune(model, **LOOP, current=(20, 500, 0), force=True)
    ki = {"fragile": 5, "unstable": 50}[request.param] * good.controller.ki
    return msgspec.structs.replace(good, controller=msgspec.structs.replace(good.controller, ki=ki))


@pytest.fixture
def stored(unsafe, tmp_path):
    (tmp_path / "design.json").write_text(to_json(unsafe))
    return tmp_path / "design.json"


def test_python_withholds_it(unsafe, tmp_path):
    assert tuner.verdict(unsafe).grade == "unsafe" and "Unsafe." in repr(unsafe).splitlines()[0]
    for attempt in (
        lambda **force: tuner.export(unsafe, **force),
        lambda **force: tuner.export(unsafe, target="simple-pid", **force),
        lambda **force: tuner.save(tmp_path, design=unsafe, **force),
    ):
        with pytest.raises(tuner.InfeasibleError, match=r"^Unsafe\. .*force=True"):
            attempt()
        assert not any(tmp_path.iterdir())
        assert attempt(force=True)
    assert "Verdict: Unsafe." in (tmp_path / "controller.h").read_text()


@pytest.mark.parametrize("flags", [(), ("--target", "arduino-pid"), FIXED_POINT])
def test_export_withholds_it(stored, flags):
    assert json.loads(stored.read_text())["verdict"] == "unsafe"
    result = run("export", stored, *flags, "--out", stored.parent)
    assert (result.exit_code, result.stdout) == (1, "") and "Error: Unsafe." in result.stderr
    assert [*stored.parent.iterdir()] == [stored]


def test_a_verdict_that_is_edited_into_the_file_changes_nothing(stored):
    stored.write_text(stored.read_text().replace('"verdict": "unsafe"', '"verdict": "good"'))
    assert run("export", stored).exit_code == 1
    forced = run("export", stored, "--force")
    assert forced.exit_code == 0 and "controller_step" in forced.stdout


def test_the_report_has_nothing_to_paste(model, unsafe):
    page = render(model, unsafe)
    assert "<strong>Unsafe." in page and "controller_step" not in page


def test_no_rig_runs_it(unsafe, stored, tmp_path):
    rig = tuner.connect(oven := Oven(), **RIG, out=tmp_path / "rig")
    for command in (rig.try_, rig.tune):
        with pytest.raises(tuner.InfeasibleError, match=r"^Unsafe\."):
            command(unsafe)
    assert oven.time == 0
    where = "--port", tmp_path / "no-port", "--safe-range", -5, 95, "--setpoint", 40
    for command in (("rig", "try"), ("rig", "tune"), ("explore",)):
        result = run(*command, stored, *where, "--out", tmp_path / "rig")
        assert result.exit_code == 1 and "Error: Unsafe." in result.stderr


def test_a_rig_whose_period_makes_a_design_unsafe_does_not_run_it(good, tmp_path):
    with pytest.raises(tuner.InfeasibleError, match=r"^Unsafe\."):
        tuner.connect(Oven(), **RIG, period=6, out=tmp_path).try_(good)
    with pytest.raises(tuner.InfeasibleError, match=r"^Unsafe\."):
        tuner.connect(Oven(), **RIG, period=3.5, out=tmp_path).tune(good, optimizer="cacm")


@pytest.mark.slow
def test_a_trial_that_a_guard_stops_leaves_nothing_to_paste(good, tmp_path):
    class Late(Oven):
        pending = (0.0,) * 20

        def drive(self, output):
            self.power, *self.pending = *self.pending, output

    tried = tuner.connect(Late(), **RIG, out=tmp_path).try_(good)
    assert (tried.status, tried.verdict.grade) == ("stopped", "unsafe")
    assert "controller_step" not in (tmp_path / "report.html").read_text()


@pytest.mark.parametrize(
    ("factor", "grade"), [(1, "good"), (1.5, "poor"), (5, "unsafe"), (50, "unsafe")]
)
def test_typed_gains_get_one_verdict_on_the_page_and_from_check(
    factor, grade, log, good, tmp_path, monkeypatch
):
    monkeypatch.chdir(log.parent)
    page, options = Client(tmp_path), {"type": "pi", "limits": [0, 255]}
    held = page.upload(log.read_bytes())
    asked = {"options": options, "gains": [good.controller.kp, factor * good.controller.ki, 0]}
    shown = page.ask("design", held, **asked)["result"]
    checked = run(*shlex.split(shown["command"])[1:], "--json")
    assert shown["verdict"] == json.loads(checked.stdout)["verdict"] == grade
    assert shown["headline"].startswith(grade.capitalize())
    assert f"<strong>{grade.capitalize()}." in (log.parent / "out" / "check.html").read_text()

    is_safe = grade != "unsafe"
    assert (checked.exit_code == 0, bool(shown["paste"])) == (is_safe, is_safe)
    assert ("result" in page.ask("design.json", held, **asked)) == is_safe
    report = page.ask("report.html", held, **asked).get("result", "")
    assert ("controller_step" in report) == is_safe


def test_tune_withholds_it_in_the_terminal_and_on_the_page(log, tmp_path):
    command = "tune", log, "--limits", 0, 255, "--current", 20, 500, 0, "--out", tmp_path / "out"
    result = run(*command)
    assert (result.exit_code, result.stdout) == (1, "") and not (tmp_path / "out").exists()
    assert run(*command, "--force").stdout.startswith("Unsafe.")
    page, options = Client(tmp_path), {"limits": [0, 255], "current": [20, 500, 0]}
    answer = page.ask("design", page.upload(log.read_bytes()), options=options)
    assert answer["error"].startswith("Unsafe.")


def test_a_design_from_a_refused_log_needs_force_at_every_step(tmp_path):
    refused = msgspec.structs.replace(tuner.fit(ordinary_log()), refusal="It is too short.")
    tuner.save(tmp_path, design=tuner.tune(refused, limits=(0, 255), force=True), force=True)
    result = run("export", tmp_path / "design.json")
    assert (result.exit_code, result.stdout) == (2, "") and "Refused. It is too" in result.stderr
    assert run("export", tmp_path / "design.json", "--force").exit_code == 0
