"""The page, its report and the command that it shows all give one verdict."""

import json
import shlex

import pytest
from support import run

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("example", "log", "factors", "grade"),
    [
        ("A printer's hot end", "example-klippy.log", (0.6, 1, 1), "poor"),
        ("A small oven", "example-oven.csv", (0.01, 0.001, 0), "poor"),
        ("A small oven", "example-oven.csv", (0.9, 0.85, 0.9), "good"),
        ("A small oven", "example-oven.csv", (4, 1, 4), "unsafe"),
    ],
)
def test_typed_gains_are_judged_alike(tab, tmp_path, monkeypatch, example, log, factors, grade):
    tab.example(example)
    for index, (gain, factor) in enumerate(zip(tab.gains(), factors, strict=True)):
        tab.page.locator("#gains input").nth(index).fill(f"{gain * factor:.4g}")
    mark = tab.verdict("tune")[0]
    tab.go("take")
    monkeypatch.chdir(tmp_path)
    tab.download(log, tmp_path)
    checked = json.loads(run(*shlex.split(tab.copied("Copy the command"))[1:], "--json").stdout)
    report = tab.download("report.html", tmp_path).read_text("utf-8")
    assert checked["verdict"] == grade
    sign, mood = {"good": ("✓", "good"), "poor": ("⚠", "caution"), "unsafe": ("✕", "bad")}[grade]
    assert mark == sign
    assert f'class="verdict {mood}' in report
