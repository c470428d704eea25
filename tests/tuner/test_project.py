import inspect
import json
import re
from pathlib import Path

import pytest
from support import ordinary_log, run, write_log

import tuner
from tuner.options.command_line import TuneCommand
from tuner.storage.project import KEYS, OPTIONS, read_project
from tuner.storage.template import template

SAMPLE = Path(__file__).parents[1] / "samples" / "project-format-1.toml"


@pytest.mark.slow
def test_the_frozen_sample_still_means_what_it_did(tmp_path):
    assert run("tune", SAMPLE, "--out", tmp_path).exit_code == 0
    design = tuner.load(tmp_path / "design.json")
    asked = design.requirements
    assert (asked.controller, asked.target, asked.limits) == ("pi", "simple-pid", (0, 10))
    assert (asked.cost, asked.goal, asked.step, asked.load) == ("itae", "profile", 2, 0.5)
    assert (asked.ms, asked.max_overshoot, asked.max_settling_time) == (1.5, 10, 60)
    assert (asked.max_noise_gain, asked.min_gain_margin, asked.min_phase_margin) == (5, 3, 55)
    assert (asked.safe_output, asked.noise, asked.operating_input) == (1, 0.001, 4)
    assert (asked.profile.start_input, design.controller.period, len(design.cases)) == (3, 0.25, 6)
    assert (design.search.optimizer, design.search.seed) == ("ga", 3)
    assert "oven" in (tmp_path / "controller.py").read_text()


def test_init_writes_a_project_that_tunes_its_log_from_any_folder(tmp_path, monkeypatch):
    log = write_log(tmp_path / 'my "first" log é.csv', ordinary_log())
    project = tmp_path / "tuning" / "project.toml"
    assert run("init", log, "--limits", 0, 100, "--out", project.parent).exit_code == 0
    monkeypatch.chdir("/")
    direct = run("tune", log, "--limits", 0, 100, "--ms", 1.3, "--json").stdout
    assert run("tune", project, "--ms", 1.3, "--json").stdout == direct
    assert json.loads(direct)["requirements"]["ms"] == 1.3

    again = run("init", "--out", project.parent)
    assert again.exit_code == 2
    assert "first" in project.read_text()


@pytest.mark.slow
def test_a_flag_turns_a_fuzzy_project_into_a_pid(tmp_path):
    text = '[plant]\nexpression = "exp(-s)/(s+1)"\n[controller]\ntype = "fuzzy"\nsets = 7\n'
    (tmp_path / "p.toml").write_text(text)
    (tmp_path / "controller.fll").write_text("# From loop-tuner.")
    (tmp_path / "design.json").write_text("{}")
    result = run("tune", tmp_path / "p.toml", "--controller", "pi", "--json", "--out", tmp_path)
    assert json.loads(result.stdout)["requirements"]["controller"] == "pi"
    assert "controller.fll moved to" in result.stderr


def test_every_key_in_the_template_can_be_used(tmp_path):
    text = re.sub(r"^# (?=\w+ += |\[\w+\.)", "", template(None, None), flags=re.MULTILINE)
    (tmp_path / "all.toml").write_text(text)
    given = read_project(tmp_path / "all.toml").options
    assert given.keys() | {"equations"} == {option.name for option in OPTIONS}  # It is the model.
    TuneCommand(**given)  # Every example passes its option's check.
    assert KEYS["fit"].keys() <= inspect.signature(tuner.fit).parameters.keys()


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\r")]
)
def test_a_project_as_windows_saves_it_reads_the_same(encoding, newline, tmp_path):
    text = "# 20 °C\n" + SAMPLE.read_text()
    (tmp_path / "p.toml").write_bytes(text.replace("\n", newline).encode(encoding))
    assert read_project(tmp_path / "p.toml") == read_project(SAMPLE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[requirements]\nmax_overshot = 5", "Did you mean max_overshoot?"),
        ("[requirements]\nMs = 1.5", "Did you mean ms?"),
        ("[controller]\nms = 1.5", "Did you mean ms, under [requirements]?"),
        ("period = 1", "Did you mean period, under [controller]?"),
        ("[requirement]\nms = 1.5", "Did you mean [requirements]?"),
        ("[scenarios.profile]\nsetpoints = [1, 2]", "Did you mean setpoint?"),
        ("[controller]\nlimits = [1]", "limits under [controller]"),
        ("[requirements]\nms = '1.4'", "ms under [requirements]"),
        ("[requirements]\nms = nan", "finite"),
        ("[requirements]\nms = 1,4", "line 2"),
        ("format = 2", "Upgrade"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(text, words, tmp_path):
    (tmp_path / "p.toml").write_text(text + '\n[plant]\nexpression = "1/(s+1)"\n')
    result = run("tune", tmp_path / "p.toml")
    assert result.exit_code == 2
    assert words in result.stderr


def test_a_path_that_no_file_or_no_project_can_have_is_refused(tmp_path):
    (tmp_path / "nul.toml").write_text('[plant]\nlog = "a\\u0000b.csv"')
    (latin := tmp_path / "caf\udce9.csv").write_text("1,2,3")
    results = run("tune", tmp_path / "nul.toml"), run("init", latin, "--out", tmp_path)
    assert [each.exit_code for each in results] == [2, 2]
    assert "NUL" in results[0].stderr and "Rename it" in results[1].stderr


def test_an_earlier_model_beside_a_new_design_is_kept_and_pointed_out(tmp_path):
    (tmp_path / "model.json").write_text("earlier")
    result = run("tune", "--plant", "exp(-s)/(s+1)", "--controller", "pi", "--out", tmp_path)
    assert "model.json is from an earlier run" in result.stderr
    assert (tmp_path / "model.json").read_text() == "earlier"


def test_a_flag_overrides_only_the_names_that_it_gives(tmp_path):
    text = '[plant]\nexpression = "exp(-s)/(9*s+1)"\n[controller]\nlimits = [-9, 9]\n'
    (tmp_path / "p.toml").write_text(text + "firmware_settings = { dead_band = 1, friction = 2 }")
    result = run("tune", tmp_path / "p.toml", "--firmware-setting", "friction", 0.01, "--json")
    assert json.loads(result.stdout)["requirements"]["settings"] == {
        "dead_band": 1,
        "friction": 0.01,
    }


def test_init_refuses_a_stored_model_as_its_log(tmp_path):
    result = run("init", SAMPLE.with_name("model-format-1.json"), "--out", tmp_path)
    assert result.exit_code == 2 and "set model under [plant]" in result.stderr
