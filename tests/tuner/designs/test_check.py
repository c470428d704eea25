import json
from pathlib import Path

import msgspec
import pytest
from judge import Judge
from support import run

import tuner

HEATER = "2*exp(-3*s)/((60*s+1)*(8*s+1))"
SAMPLE = Path(__file__).parents[2] / "samples" / "check-format-1.json"


def test_klippers_gains_are_read_in_its_own_units_with_its_filter_and_latency():
    found = tuner.check(HEATER, kp=10.2, ki=0.255, kd=51, target="klipper", limits=(0, 100))
    assert found.controller.gains[:3] == pytest.approx((4, 0.1, 20))
    # Its twin integrates before it acts, which adds ki times the period to the judge's kp.
    expected = Judge([2], [480, 68, 1], 3.3, 0.3).ms(4 + 0.1 * 0.3, 0.1, 20, 0.7)
    assert found.metrics.ms == pytest.approx(expected, rel=1e-3)
    assert found.unmet[0].startswith(f"Ms is {found.metrics.ms:.4g}")
    assert found.tuned.metrics.ms <= 1.4
    assert found.tuned_gains == pytest.approx([2.55 * g for g in found.tuned.controller.gains[:3]])


def test_tuned_gains_pass_their_own_check_on_a_cooler():
    options = {"target": "arduino-pid", "limits": (0, 255), "period": 0.5}
    design = tuner.tune(f"-{HEATER}", controller="pi", **options)
    kp, ki = (abs(gain) for gain in design.controller.gains[:2])
    found = tuner.check(f"-{HEATER}", kp=kp, ki=ki, **options)
    assert found.unmet == []
    assert found.tuned_gains[:2] == (kp, ki)
    assert found.metrics.load_iae == pytest.approx(design.metrics.load_iae)


def test_the_command_shows_both_and_writes_a_page(tmp_path):
    result = run("check", "--plant", HEATER, "--kp", 1, "--ki", 0.01, "--out", tmp_path)
    assert result.exit_code == 0
    assert [len(line.split()) for line in result.stdout.splitlines() if line.startswith("Ms")] == [
        3
    ]
    assert "meet the requirements" in (tmp_path / "check.html").read_text()
    with pytest.raises(ValueError, match="a check of gains"):
        tuner.load(tmp_path / "check.json")


def test_unstable_gains_exit_1(tmp_path):
    result = run("check", "--plant", HEATER, "--kp", 50, "--json", "--out", tmp_path)
    assert (result.exit_code, json.loads(result.stdout)["metrics"]) == (1, None)
    assert "unstable" in result.stderr


def test_gains_are_judged_even_where_none_can_be_tuned():
    found = tuner.check("exp(-0.3*s)/(s-1)", kp=2, ki=0.1)
    assert found.tuned is None
    assert found.metrics.ms > 2
    assert "ms=2.05" in found.warnings[-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kp": 0}, "^kp is 0"),
        ({"kp": 1, "ki": -1}, "one sign"),
        ({"kp": -1, "target": "wpilib"}, "0 or more"),
        ({"kp": 1, "kd": 1, "tf": 1, "target": "simplefoc"}, "native"),
    ],
)
def test_bad_input_names_its_cause(options, words):
    with pytest.raises(ValueError, match=words):
        tuner.check(HEATER, **options)


def test_the_frozen_sample_opens_whole():
    opened = msgspec.json.decode(SAMPLE.read_bytes(), type=tuner.Check)
    assert opened.own_gains == (22, 1.08, 114)
    assert json.loads(SAMPLE.read_text()).keys() <= msgspec.to_builtins(opened).keys()
