"""A law that the package has never seen, from the manual's own file."""

import json
import re
from dataclasses import replace
from pathlib import Path

import control
import numpy as np
import pytest
from support import compile_and_run, export_codes, run, without_new_keys

import tuner
from tuner import controllers
from tuner.options import values
from tuner.options.controllers import FILES
from tuner.options.tuning import TuneOptions

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[3]
SOURCE = re.search(
    r"# pi_lead.py\n(.*?)```", (ROOT / "docs/your-own-controller.md").read_text(), re.S
)[1]
SAMPLE = ROOT / "tests" / "samples" / "design-format-2.json"
PLANT, PERIOD = "exp(-0.5*s)/(s+1)^3", 0.05
Z = control.tf([1, 0], [1], PERIOD)
SAMPLED = control.ss(control.tf([1], [1, 3, 3, 1])).sample(PERIOD) * control.ss(Z**-10)


def true_ms(feedback, plant=SAMPLED):
    assert np.abs(control.feedback(plant * control.ss(feedback)).poles()).max() < 1
    at = np.exp(1j * np.geomspace(1e-4, np.pi, 20_000))
    return np.abs(1 / (1 + feedback(at) * control.tf(plant)(at))).max()


def pi_lead(c, factor=1):
    share = PERIOD / (c.lag + PERIOD)
    lagged = share * Z / (Z - 1 + share)
    return factor * c.k * (1 + PERIOD / c.ti / (Z - 1)) * (lagged + c.lead / c.lag * (1 - lagged))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("law")
    (law := folder / "pi_lead.py").write_text(SOURCE)
    flags = "--period", PERIOD, "--limits", -1.3, 1.3, "--step", 1, "--out", folder
    assert run("tune", "--plant", PLANT, "--controller", law, *flags).exit_code == 0
    law.unlink()  # Nothing later may need it.
    return folder


def test_it_is_tuned_to_the_limit_as_python_control_sees_it_and_reported(out):
    design = tuner.load(out / "design.json")
    assert len(SOURCE.splitlines()) < 40
    assert design.metrics.ms == pytest.approx(true_ms(pi_lead(design.controller)), rel=1e-4)
    assert 1.399 < design.metrics.ms <= 1.4
    at = np.exp(1j * np.array([0.01, 0.5]))
    assert design.to_control()(at)[0] == pytest.approx(
        np.outer([1, -1], pi_lead(design.controller)(at))
    )
    assert (
        design.metrics.load_iae
        < 0.75 * tuner.tune(PLANT, period=PERIOD, controller="pi").metrics.load_iae
    )
    assert f"k {design.controller.k:.4g}" in (out / "report.html").read_text()


def test_its_c_follows_the_simulator_through_saturation(out):
    response = tuner.load(out / "design.json").response()
    assert (response.output == 1.3).sum() > 3
    source = """#include <stdio.h>
    #include "controller.h"
    int main(void) {
        controller_t law;
        float y;
        controller_init(&law);
        while (scanf("%f", &y) == 1) printf("%.9g\\n", controller_step(&law, 1, y));
    }"""
    outputs = compile_and_run(out, source, " ".join(map(str, response.measured.tolist())))
    assert outputs[:, 0] == pytest.approx(response.output, abs=1e-5)


def test_an_edit_of_one_digit_takes_effect(out, tmp_path):
    before, law = tuner.load(out / "design.json"), tmp_path / "pi_lead.py"
    options = {"period": PERIOD, "limits": (-1.3, 1.3), "step": 1, "controller": law}
    for factor in (2, 4):
        law.write_text(
            SOURCE.replace(
                "error = setpoint - measured", f"error = {factor} * (setpoint - measured)"
            )
        )
        design = tuner.tune(PLANT, **options)
        assert design.controller.k == pytest.approx(before.controller.k / factor, rel=0.02)
        assert design.metrics.ms == pytest.approx(
            true_ms(pi_lead(design.controller, factor)), rel=1e-4
        )


def test_the_stored_design_is_checked_mapped_and_exported_but_kept_off_a_board(out, tmp_path):
    stored, design = out / "design.json", tuner.load(out / "design.json")
    checked = run(
        "check", "--plant", f"1.5*{PLANT}", "--design", stored, "--json", "--out", tmp_path
    )
    found = json.loads(checked.stdout)
    assert found["metrics"]["ms"] == pytest.approx(
        true_ms(pi_lead(design.controller, 1.5)), rel=1e-4
    )
    assert found["tuned"]["metrics"]["ms"] <= 1.4 and found["unmet"]
    assert found["own_gains"] == list(design.controller.parameters.values())
    mapped = run("explore", stored, "--trials", 30, "--gains", "k", "lead", "--out", tmp_path)
    assert "unstable at" in mapped.stdout
    assert run("export", stored).stdout == (out / "controller.h").read_text()
    refused = run("export", stored, "--target", "klipper")
    assert refused.exit_code == 2 and "--controller pid" in refused.stderr


def test_the_frozen_sample_opens_whole_and_is_judged_again_when_edited(tmp_path):
    design, text = tuner.load(SAMPLE), SAMPLE.read_text()
    tuner.save(tmp_path, design=design)
    saved = json.loads((tmp_path / "design.json").read_text())
    assert without_new_keys(saved, json.loads(text)) == json.loads(text)
    assert "edited" not in export_codes(design)
    for old, new in (('"lead": ', '"lead": 1.5, "lead": '), ('"subtract"', '"add"')):
        fields = json.loads(
            text.replace(old, new, 1), object_pairs_hook=lambda pairs: dict(reversed(pairs))
        )
        (tmp_path / "design.json").write_text(json.dumps(fields))
        try:
            said = tuner.export(tuner.load(tmp_path / "design.json"))
        except tuner.InfeasibleError as error:
            said = str(error)
        assert "edited after tuning" in said


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"subtract"', '"save"'),
        ('"subtract"', '"abort(); exp"'),
        ('"inputs": 9', '"inputs": 3'),
        ('"name": "lead"', '"name": "lead */"'),
        ('"lead": ', '"other": '),
        ('"format": 2', '"format": 1'),
    ],
)
def test_a_stored_law_is_data_and_nothing_else(tmp_path, old, new):
    assert old in SAMPLE.read_text()
    (tmp_path / "design.json").write_text(SAMPLE.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match="damaged"):
        tuner.load(tmp_path / "design.json")


class Pi(tuner.ControlLaw):
    """In a form whose integrator shows only in the sum of two factors."""

    parameters = tuner.Time("ti"), tuner.Gain("k")

    def start(self, p, measured, output):
        return (output,)

    def step(self, p, state, setpoint, measured):
        output, share = state[0] + p.k * (setpoint - measured), self.period / p.ti
        return output, ((1 - share) * state[0] + share * output,)


@pytest.mark.parametrize("plant", [PLANT, "-3e4*exp(-2e-3*s)/(0.05*s+1)", "exp(-9*s)/(s*(30*s+1))"])
def test_with_no_ranges_it_finds_the_built_in_optimum_at_any_scale(plant):
    own, usual = (tuner.tune(plant, goal="load", controller=each) for each in (Pi, "pi"))
    assert own.metrics.load_iae == pytest.approx(usual.metrics.load_iae, rel=2e-3)
    assert own.controller.k == pytest.approx(usual.controller.kp, rel=0.02)


def test_a_file_among_the_controllers_is_found_by_name_and_has_a_front(tmp_path, monkeypatch):
    (tmp_path / "pi_lead.py").write_text(SOURCE)
    monkeypatch.setattr(controllers, "__path__", [*controllers.__path__, str(tmp_path)])
    monkeypatch.setitem(FILES, "pi-lead", "pi_lead")
    declared = TuneOptions.declared()  # The folder was listed as the package was imported.
    unlisted = replace(declared["controller"], type=values.python_object("str"))
    monkeypatch.setitem(declared, "controller", unlisted)
    design = tuner.tune(PLANT, period=0.25, controller="pi-lead", goal="load", pareto=True)
    fastest = [point for point in design.front.points if point.noise_share == 1]
    assert len(fastest) == 9 and (np.diff([point.relative_iae for point in fastest]) < 0).all()
    tuner.save(tmp_path, design=design)
    assert tuner.load(tmp_path / "design.json") == design
    assert "edited" not in export_codes(design.pick(2))


class Resonant(Pi):
    """A PI beside a sharp resonator, which the plant's own grid would step over."""

    parameters = *Pi.parameters, tuner.Gain("kr", 1e-4, 1)

    def start(self, p, measured, output):
        return output, 0.0, 0.0

    def step(self, p, state, setpoint, measured):
        output, (reset,) = super().step(p, state[:1], setpoint, measured)
        ringing = 2 * 0.99999 * np.cos(0.2) * state[1] - 0.99999**2 * state[2] + setpoint - measured
        return output + 1e-3 * p.kr * ringing, (reset, ringing, state[1])

    def guess(self, frequencies, response):
        return {"kr": 1e-3}


def test_ms_sees_the_laws_own_resonance():
    design = tuner.tune(PLANT, period=PERIOD, controller=Resonant(), goal="load")
    feedback = -design.to_control()[0, 1]
    at = np.exp(
        1j * np.append(np.geomspace(1e-4, np.pi, 3000), 0.2 + np.linspace(-2e-4, 2e-4, 3000))
    )
    assert np.abs(control.feedback(SAMPLED * feedback).poles()).max() < 1
    assert design.metrics.ms == pytest.approx(
        np.abs(1 / (1 + feedback(at) * SAMPLED(at))).max(), rel=2e-3
    )


class Eager(Pi):
    """Deaf to small errors, and twice as strong for large ones."""

    def step(self, p, state, setpoint, measured):
        error = setpoint - measured
        shaped = 2 * error - np.clip(error, -0.5, 0.5) - np.clip(error, -1e-3, 1e-3)
        return super().step(p, state, shaped, 0.0)


def test_a_nonlinear_law_keeps_to_ms_at_its_steepest():
    design = tuner.tune(PLANT, period=PERIOD, limits=(-4, 4), controller=Eager)
    c = design.controller
    assert true_ms(2 * c.k * (1 + PERIOD / c.ti / (Z - 1))) == pytest.approx(
        design.metrics.ms, rel=1e-4
    )
    assert 1.39 < design.metrics.ms <= 1.4
    assert "edited" not in export_codes(design)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1", "defines 0 subclasses"),
        ("law = 1", "a ControlLaw"),
        ("import tuner\n\n1 / 0", "at line 3: ZeroDivisionError"),
        (SOURCE.replace("= setpoint - measured", "= max(setpoint, 0)"), r"line 14, .*np\.maximum"),
        (SOURCE + "law = tuner.Cascade(PiLead(), PiLead())", "2 measurements"),
    ],
)
def test_a_file_that_cannot_be_tuned_gets_one_error(tmp_path, text, words):
    (tmp_path / "law.py").write_text(text)
    result = run("tune", "--plant", PLANT, "--controller", tmp_path / "law.py")
    assert result.exit_code == 2 and re.search(words, result.stderr)
