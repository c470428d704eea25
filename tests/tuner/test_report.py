"""The report and the terminal, for someone who has never heard of Ms."""

import re

import numpy as np
import pytest
from support import run

import tuner
from tuner.report.comparison import plain_table
from tuner.report.curves import responses_of
from tuner.report.page import render
from tuner.report.units import SignalLabel, Units

HOT_END = "480*exp(-1.5*s)/((110*s+1)*(5*s+1))"
JOB = {"target": "klipper", "limits": (0, 1), "from_": 25, "to": 235, "tolerance": 1}
FLAGS = "--plant", HOT_END, "--target", "klipper", "--limits", 0, 1, "--from", 25, "--to", 235


def in_order(text, *parts):
    places = [text.index(part) for part in parts]
    return places == sorted(places)


def test_what_to_paste_comes_first_and_is_the_only_new_set_of_gains(tmp_path):
    printed = run("tune", *FLAGS, "--current", 8, 0.1, 20, "--name", "extruder", "--out", tmp_path)
    export, page = ((tmp_path / name).read_text() for name in ("controller.cfg", "report.html"))
    lines = "\n".join(line for line in export.splitlines() if line.startswith("pid_"))
    kp = re.search(r"pid_Kp: (\S+)", lines)[1]
    parallel = tuner.load(tmp_path / "design.json").controller.kp
    for text in (printed.stdout, re.sub(r'src=".*?"', "", page)):
        assert in_order(text, "What to paste", lines, "What will change", "How sure", "Details")
        assert re.search(rf"Kp\D+8\D+{kp}\D", text)
        assert f"{parallel:.4g}" not in text
    # 255 / 8 is the error that takes Klipper from off to full power.
    assert re.search(r"Proportional band.* 31.9 .*\nTi +80 s .*\nTd +2.5 s", printed.stdout)


def test_gains_that_cannot_be_bettered_are_kept_with_nothing_to_paste():
    best = tuner.tune(HOT_END, current=(8, 0.1, 20), ms=2, **JOB)
    gains = [f"{255 * gain:.6g}" for gain in best.controller.gains.terms]
    printed = run("tune", *FLAGS, "--tolerance", 1, "--ms", 2, "--current", *gains).stdout
    assert printed.startswith("Keep your gains")
    assert re.findall(r"(?m)^(?:What|How|Details).*", printed) == [
        "What to expect",
        "How sure this is",
        "Details",
    ]


@pytest.mark.parametrize("target", ["native", "klipper"])
@pytest.mark.parametrize("end", [40, 440])
def test_curves_are_absolute_within_the_limits_and_agree_with_the_table(target, end):
    design = tuner.tune(HOT_END, **JOB | {"target": target, "to": end, "period": 0.3})
    move, load = (panel.responses[0] for panel in Units.of(design).panels(responses_of(design)))
    assert [move.measured[0], move.measured[-1]] == pytest.approx([25, end], abs=1)
    assert load.measured[0] == pytest.approx(end)
    assert 0 <= min(load.output + move.output) < max(load.output + move.output) <= 1
    ((label, cell),) = [row for row in plain_table(design) if row[0].startswith("Peak error")]
    pushed, _ = cell.split(" [")
    assert np.abs(np.subtract(load.measured, end)).max() == pytest.approx(float(pushed), rel=0.06)
    size = abs(load.output[-1] - load.output[0])
    assert size == pytest.approx(float(re.search(r"load of (\S+)", label)[1]), rel=0.06)


def test_a_rule_that_breaks_a_limit_is_marked_in_words():
    page = render(None, tuner.tune("exp(-s)/(10*s+1)", ms=1.5))
    verdicts = dict(re.findall(r"(?s)<tr class[^>]*><td>([^<]+)</td>.*?(yes|no)</td></tr>", page))
    assert (verdicts["Tuned"], verdicts["AMIGO"], verdicts["Ziegler–Nichols"]) == (
        "yes",
        "yes",
        "no",
    )
    assert "Ziegler–Nichols breaks a limit:</span> Ms is" in page


@pytest.mark.parametrize(
    ("label", "name", "unit"),
    [
        ("temperature (C)", "temperature", "C"),
        ("extruder temp °C", "extruder temp", "°C"),
        ("angle[rad]", "angle", "rad"),
        ("column 3", "column 3", ""),
    ],
)
def test_a_label_gives_its_unit(label, name, unit):
    assert SignalLabel.of(label)[1:] == (name, unit)


def test_margins_are_named_and_figures_say_what_they_measure():
    plant = "--plant", "exp(-0.02*s)/(0.2*s-1)", "--period", 0.01, "--limits", -5, 5, "--ms", 2
    printed = " ".join(run("tune", *plant).stdout.split())
    for term in ("(gain margin)", "(lower gain margin)", "(delay margin)"):
        assert term in printed
    assert re.search(r"Peak error in output after a load of \S+ units? of drive", printed)
