import re
from functools import cache
from pathlib import Path

import control
import numpy as np
import pytest
from msgspec.structs import replace
from support import compile_and_run, export_codes, run

import tuner
from firmware_bridge import targets
from firmware_bridge.export.fixed_point import Converters, scale
from firmware_bridge.export.target import Handover
from tuner.designs.base.lookup import baseline
from tuner.exports.conversion import converted
from tuner.exports.export import exported
from tuner.exports.quantisation import compare
from tuner.storage.files import to_json

HEATER = "1.2*exp(-3*s)/(90*s+1)"
FIXED_POINT = {"fixed_point": True, "sensor_range": (0, 300), "sensor_counts": 65535}


@cache
def tuned(plant=HEATER, limits=(0, 255), **options):
    return tuner.tune(plant, limits=limits, **{"period": 0.3, **options})


def warned(*arguments):
    return [str(each) for each in exported(*arguments).notices if each.severity == "warning"]


@pytest.fixture
def stored(tmp_path):
    (tmp_path / "design.json").write_text(to_json(tuned()))
    return tmp_path / "design.json"


@pytest.mark.slow
@pytest.mark.parametrize("target", sorted({*targets.PID_NAMES} - {"native", "betaflight"}))
def test_another_target_gets_its_own_file_and_a_warning_with_figures(stored, target):
    """A heater's gains are beyond Betaflight's range."""
    result = run("export", stored, "--target", target, "--name", "vat", "--out", stored.parent)
    assert result.exit_code == 0
    assert re.search(
        rf"tuned for native.*Ms from 1.4 to 1\.\d.*overshoot.*--target {target}", result.stderr
    )
    text = (stored.parent / targets.load(target).file_name).read_text()
    assert text == tuner.export(tuned(), name="vat", target=target)
    assert "Warning: These gains were tuned for native" in text


def test_converted_gains_are_judged_with_klippers_own_period_filter_and_latency():
    design = converted(tuned(period=1.0), "klipper")
    kp, ki, kd = tuned(period=1.0).controller.gains[:3]
    z = np.exp(1j * np.linspace(1e-4, np.pi, 20_000))
    plant = control.c2d(control.tf([1.2], [90, 1]), 0.3)(z) / z ** (10 + 1)
    pid = kp + ki * 0.3 / (1 - 1 / z) + kd * (1 - 1 / z) / (1 - 0.7 / z)
    assert design.metrics.ms == pytest.approx(np.abs(1 / (1 + pid * plant)).max(), rel=1e-3)


def test_gains_that_are_unstable_there_are_refused(tmp_path):
    (tmp_path / "design.json").write_text(to_json(tuned("exp(-0.05*s)/(2*s+1)", period=0.01)))
    result = run("export", tmp_path / "design.json", "--target", "klipper", "--out", tmp_path / "o")
    assert result.exit_code == 1 and "unstable under klipper" in result.stderr
    assert not (tmp_path / "o").exists()


def test_gains_without_a_model_are_not_converted():
    design = replace(tuned(), metrics=replace(tuned().metrics, ms=None))
    with pytest.raises(tuner.InfeasibleError, match="trials alone"):
        tuner.export(design, target="esphome")
    assert "unsimulated" in tuner.export(design, **FIXED_POINT)


def test_a_designs_own_target_is_the_default_and_is_saved(tmp_path):
    design = tuned(target="esphome")
    written = tuner.save(tmp_path, design=design)
    assert sorted(path.name for path in written) == [
        "controller.yaml",
        "design.json",
        "report.html",
    ]
    assert (tmp_path / "controller.yaml").read_text() == tuner.export(design)
    assert export_codes(design) == set()
    assert "tuned for esphome" in tuner.export(design, **FIXED_POINT)


def test_the_bias_of_a_p_controller_is_given_in_each_exports_own_terms():
    design = tuned(limits=(0, 100), controller="p")

    def said(*arguments):
        return " ".join(warned(design, "vat", *arguments))

    assert "vat_start(&pid, 50)" in said()
    assert "vat_start(&pid, 500)" in said(None, Converters(0, 300))
    assert "vat_start(measured, 50)" in said("arduino-pid")
    assert "Klipper cannot add" in said("klipper") and "_start" not in said("klipper")


def test_the_native_header_notices_a_slow_loop(tmp_path):
    source = f"""#include <stdio.h>\n{tuner.export(tuned())}
    int main(void) {{ printf("%d %d", controller_on_time(0.31f), controller_on_time(1)); }}"""
    assert compile_and_run(tmp_path, source).tolist() == [[1, 0]]


@pytest.mark.parametrize(
    ("plant", "limits", "sensor_range", "options"),
    [
        (HEATER, (0, 255), (0, 300), {}),
        (HEATER, (0, 255), (0, 300), {"controller": "pd"}),
        (HEATER, (0, 255), (0, 300), {"controller": "pi", "period": 0.01}),
        ("-40*exp(-10*s)/(200*s+1)", (0, 1), (-20, 40), {"period": 1}),
        ("30*exp(-0.004*s)/(0.05*s+1)", (-12, 12), (-400, 400), {"period": 0.001}),
        ("0.01*exp(-2*s)/s", (-100, 100), (0, 20), {"period": 0.1}),
        ("exp(-0.1*s)/(s-1)", (-10, 10), (-4, 4), {"period": 0.01, "step": 1, "ms": 1.8}),
    ],
)
def test_fixed_point_iae_is_within_1_percent_of_floats(plant, limits, sensor_range, options):
    design = tuned(plant, limits, **options)
    law = baseline(design).problem.law
    scaled = scale(Handover(law, design.controller.gains, 0, "c", ()), Converters(*sensor_range))
    (step, step_in_float), (load, load_in_float) = compare(design, scaled).values()
    assert [step, load] == pytest.approx([step_in_float, load_in_float], rel=0.01)


@pytest.mark.parametrize(("counts", "code", "warns"), [(65535, 0, 0), (255, 0, 1), (7, 1, 1)])
def test_a_coarse_sensor_gets_a_warning_and_a_useless_one_a_refusal(stored, counts, code, warns):
    flags = "--fixed-point", "--sensor-range", 0, 300, "--sensor-counts", counts
    result = run("export", stored, *flags)
    assert (result.exit_code, "off float's" in result.stderr) == (code, warns)
    if not code:
        assert re.search(r"IAE after a load .* in fixed point, .* in float", result.stdout)
        assert result.stdout == tuner.export(
            tuned(), fixed_point=True, sensor_range=(0, 300), sensor_counts=counts
        )


def edited(design, **changes):
    return replace(design, controller=replace(design.controller, **changes))


def test_an_edited_period_is_judged_at_that_period_or_refused(stored):
    design = edited(tuned(controller="pi"), period=1.5)
    kp, ki = design.controller.gains[:2]
    z = np.exp(1j * np.linspace(1e-4, np.pi, 20_000))
    loop = (kp + ki * 1.5 / (z - 1)) * control.c2d(control.tf([1.2], [90, 1]), 1.5)(z) / z**2
    ms = np.abs(1 / (1 + loop)).max()
    assert f"Ms from 1.4 to {ms:.3g} (over" in warned(design, "c")[0]

    stored.write_text(to_json(edited(design, period=60.0)))
    result = run("export", stored)
    assert result.exit_code == 1 and "unstable" in result.stderr and not result.stdout


@pytest.mark.parametrize("options", [{}, {"parameters": {"rate_limit": 50}}, {"load": 20}])
def test_only_an_edited_design_is_said_to_be(options):
    design = tuner.tune(HEATER, limits=(0, 255), period=0.3, step=5, **options)
    assert warned(design, "c") == design.warnings
    for change in ({"b": 1.0}, {"tf": 2 * design.controller.tf}, {"period": 0.33}):
        assert "edited after tuning" in warned(edited(design, **change), "c")[0]


def test_edited_rules_are_judged_again():
    design = tuner.load(Path(__file__).parents[2] / "samples" / "design-fuzzy-format-1.json")
    rules, period = design.fuzzy.rules, design.controller.period

    def bolder(factor):
        levels = [replace(level, action=factor * level.action) for level in rules.levels]
        return replace(design, fuzzy=replace(design.fuzzy, rules=replace(rules, levels=levels)))

    assert warned(design, "c") == design.warnings
    assert len(warned(bolder(1.01), "c")) == len(design.warnings) + 1
    assert "over a limit" in warned(bolder(2), "c")[0]
    for ruined in (bolder(50), edited(design, period=200 * period)):
        with pytest.raises(tuner.InfeasibleError, match="unstable"):
            tuner.export(ruined)


def test_edited_gains_that_are_unstable_get_no_fixed_point():
    design = replace(tuned(), controller=replace(tuned().controller, kp=300.0))
    with pytest.raises(tuner.InfeasibleError, match="unstable"):
        tuner.export(design, **FIXED_POINT)


@pytest.mark.parametrize(
    ("flags", "remedy"),
    [
        ("--fixed-point", "Give --sensor-range"),
        ("--fixed-point --sensor-range 0 300", "needs --sensor-counts"),
        ("--sensor-range 0 1", "Add --fixed-point"),
        ("--fixed-point --sensor-range 5 5", "lower end first"),
        ("--fixed-point --sensor-range 0 nan", "finite"),
        ("--fixed-point --sensor-range -1e308 1e308 --sensor-counts 9", "Narrow --sensor-range"),
        ("--fixed-point --sensor-range 0 1e-300 --sensor-counts 65535", "too small"),
        ("--fixed-point --sensor-range 0 9 --sensor-counts 16777215", "at most 65535"),
        ("--fixed-point --sensor-range 0 9 --sensor-counts 9 --output-counts 0", "at least 1"),
        (
            "--fixed-point --sensor-range 0 9 --sensor-counts 9 --output-counts 9999999999",
            "--output-counts",
        ),
        (
            "--fixed-point --sensor-range 0 9 --sensor-counts 9 --target klipper",
            "Leave out --target",
        ),
        ("--target esphome --name a:b", "letters, digits"),
    ],
)
def test_bad_flags_get_one_error(stored, flags, remedy):
    result = run("export", stored, *flags.split())
    assert result.exit_code == 2 and remedy in result.stderr and not result.stdout
