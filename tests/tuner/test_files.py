import json
import os
from pathlib import Path

import msgspec
import pytest
from support import export_codes, without_new_keys

import tuner
from tuner.notices import note
from tuner.results.exploration import Exploration
from tuner.storage.files import to_json

SAMPLES = Path(__file__).parents[1] / "samples"
DESIGN = SAMPLES / "design-format-1.json"
STORED = sorted(path.name for kind in ("model", "design") for path in SAMPLES.glob(f"{kind}*.json"))


@pytest.mark.parametrize("name", STORED)
def test_frozen_samples_open_whole(name):
    stored = json.loads((SAMPLES / name).read_text())
    opened = json.loads(msgspec.json.encode(tuner.load(SAMPLES / name)))
    assert without_new_keys(opened, stored) == stored


def test_frozen_samples_still_tune_report_and_export(tmp_path):
    model, stored = tuner.load(SAMPLES / "model-format-1.json"), tuner.load(DESIGN)
    design = tuner.tune(model, limits=(0, 255))
    assert design.metrics.load_iae == pytest.approx(stored.metrics.load_iae, rel=0.02)
    tuner.save(tmp_path, model=model, design=stored)
    assert (tuner.load(tmp_path / "model.json"), tuner.load(tmp_path / "design.json")) == (
        model,
        stored,
    )
    assert f"kp {stored.controller.kp:.6g}" in (tmp_path / "controller.h").read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(tmp_path, encoding):
    (tmp_path / "design.json").write_text(DESIGN.read_text(), encoding, newline="\r\n")
    assert tuner.load(tmp_path / "design.json") == tuner.load(DESIGN)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"format": 1', '"format": 2', "Upgrade"),
        ('"format": 1,', "", "no format number"),
        ('"kp":', '"kp": NaN, "was":', "not a finite number"),
        ('"kp":', '"kp": 1e999, "was":', "not a finite number"),
        ('"kp":', '"kp": "high", "was":', r"controller\.kp"),
        ('"period": 1.0', '"period": -1.0', "above 0"),
        ('"safe_output": 0.0', '"safe_output": 300.0', "outside the limits"),
        ('"search"', "", "not valid JSON"),
    ],
)
def test_a_damaged_file_names_the_cause(tmp_path, old, new, cause):
    (tmp_path / "design.json").write_text(DESIGN.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match=cause):
        tuner.load(tmp_path / "design.json")


def test_a_model_whose_period_is_0_is_refused(tmp_path):
    stored = json.loads((SAMPLES / "model-format-1.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(stored | {"period": 0}))
    with pytest.raises(ValueError, match=r"Its period is 0\. Give a number above 0\. Give"):
        tuner.load(tmp_path / "model.json")


def test_a_stored_gain_that_may_have_either_sign_is_refused(tmp_path):
    stored = json.loads((SAMPLES / "model-format-1.json").read_text())
    (tmp_path / "model.json").write_text(json.dumps(stored | {"intervals": {"gain": [-1, 3]}}))
    with pytest.raises(ValueError, match="either sign"):
        tuner.tune(tuner.load(tmp_path / "model.json"))


@pytest.mark.parametrize(("factor", "is_edited"), [(1, False), (1.01, False), (2, True)])
def test_rules_stored_with_no_digest_count_as_edited_only_if_harmed(tmp_path, factor, is_edited):
    stored = json.loads((SAMPLES / "design-fuzzy-format-1.json").read_text())
    for level in stored["fuzzy"]["rules"]["levels"]:
        level["action"] *= factor
    (tmp_path / "design.json").write_text(json.dumps(stored))
    assert ("edited" in export_codes(tuner.load(tmp_path / "design.json"))) == is_edited


@pytest.mark.slow
def test_a_full_disk_leaves_every_earlier_file_whole(tmp_path, monkeypatch):
    (tmp_path / "design.json").write_text("earlier")
    room = iter([True])

    def fsync(_):
        if not next(room, False):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(ValueError, match="No space left"):
        tuner.save(tmp_path, design=tuner.load(DESIGN))
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "design.json": "earlier"
    }


def test_edits_do_not_pass_for_checked_results(tmp_path):
    (tmp_path / "design.json").write_text(
        DESIGN.read_text().replace('"kp":', '"kp": 1e3, "was":', 1)
    )
    with pytest.raises(tuner.InfeasibleError, match="edited after tuning"):
        tuner.export(tuner.load(tmp_path / "design.json"))
    assert "edited" not in export_codes(tuner.load(DESIGN))
    model = (SAMPLES / "model-format-1.json").read_text()
    (tmp_path / "model.json").write_text(model.replace('"gain":', '"gain": 5, "was":', 1))
    with pytest.raises(ValueError, match="edited"):
        tuner.load(tmp_path / "model.json")


def test_the_frozen_exploration_opens_whole():
    text = (SAMPLES / "exploration-format-1.json").read_text()
    assert to_json(msgspec.json.decode(text, type=Exploration)) == text


def test_keys_that_an_old_model_lacks_are_filled_in(tmp_path):
    stored = json.loads((SAMPLES / "model-format-1.json").read_text())
    stored["rivals"].append(stored["plant"] | {"name": "tank, low level"})
    stored["notes"] = [text := "It was fitted to a sweep."]
    stored["warnings"], stored["notices"] = [], [msgspec.to_builtins(note("sweep", text))]
    (tmp_path / "model.json").write_text(json.dumps(stored))
    model = tuner.load(tmp_path / "model.json")
    assert (model.from_sweep, model.level_rivals) == (True, ["tank, low level"])


def test_an_old_responses_kind_and_signal_come_from_its_goal(tmp_path):
    series = {name: [0.0] for name in ("time", "setpoint", "measured", "output")}
    old = {"goal": "load in steam", "label": "tuned: level", **series}
    stored = json.loads(DESIGN.read_text()) | {"responses": [old]}
    (tmp_path / "design.json").write_text(json.dumps(stored))
    (response,) = tuner.load(tmp_path / "design.json").responses
    assert (response.kind, response.signal, response.is_cross) == ("load", "steam", True)
