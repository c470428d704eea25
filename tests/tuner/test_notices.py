import ast
import json
import re
from pathlib import Path

import pytest
from support import run

import tuner
from tuner.results.measured import HUNTING

ROOT = Path(__file__).parents[2]


def test_one_error_names_the_argument_or_the_flag():
    with pytest.raises(ValueError, match=r"^min_gain_margin is 0.5"):
        tuner.tune("1/(s+1)", min_gain_margin=0.5)
    assert (
        "--min-gain-margin is 0.5"
        in run("tune", "--plant", "1/(s+1)", "--min-gain-margin", 0.5).stderr
    )


def test_a_notice_has_a_code_and_fields_and_is_worded_where_it_is_shown(tmp_path):
    design = tuner.tune("1/(s+1)", controller="p")
    by_code = {notice.code: notice for notice in design.notices}
    assert by_code["no-integral"].fields["error"] == pytest.approx(
        1 / (1 + design.controller.kp), rel=1e-3
    )
    assert (by_code["period-chosen"].severity, design.notes) == (
        "note",
        [str(by_code["period-chosen"])],
    )
    assert design.warnings[0].endswith("a longer period.") and type(design.warnings[0]) is str
    tuner.save(tmp_path, design=design)
    assert "a longer --period." in run("export", tmp_path / "design.json").stderr
    printed = json.loads(run("tune", "--plant", "1/(s+1)", "--controller", "p", "--json").stdout)
    assert printed["warnings"][0].endswith("a longer --period.")
    assert [notice["code"] for notice in printed["notices"]] == list(by_code)


def test_the_text_of_an_earlier_release_becomes_notices_too():
    design = tuner.load(ROOT / "tests" / "samples" / "design-format-1.json")
    assert (
        [(each.code, each.message) for each in design.notices]
        == [("other", text) for text in design.warnings + design.notes]
        != []
    )


def sources():
    for package in ("tuner", "hil", "plants", "firmware_bridge"):
        for path in (ROOT / package).rglob("*.py"):
            yield path.relative_to(ROOT), ast.parse(path.read_text("utf-8"))


def test_the_manual_lists_every_code():
    codes = {
        node.args[0].value
        for _, tree in sources()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call)
        if ast.unparse(node.func).split()[-1] in ("note", "warning")
        if isinstance(node.args[0], ast.Constant)
    }
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "notices.md").read_text(), re.M)
    assert codes | {"other", HUNTING} == set(re.findall(r"`([a-z-]+)`", " ".join(rows)))


def test_only_fuzzy_controls_own_files_branch_on_it():
    asking = [
        f"{path}:{node.lineno}"
        for path, tree in sources()
        for node in ast.walk(tree)
        if "fuzzy" not in path.as_posix()
        and path.name != "migration.py"  # It knows old files.
        and (test := getattr(node, "test", node if isinstance(node, ast.BoolOp) else None))
        and re.search(r"fuzzy|\.rules\b", re.sub(r"'.*?'", "", ast.unparse(test)), re.I)
    ]
    assert asking == []
