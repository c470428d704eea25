"""The manual's own examples run, and its links lead somewhere."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import tuner

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("name", ["README.md", "docs/reference.md", "docs/grey-box.md"])
def test_python_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = re.findall(r"```python\n(.*?)```", (ROOT / name).read_text(), re.DOTALL)
    exec(example, defined := {})
    assert "plant" in defined or defined["design"].metrics.ms <= 1.4


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_demo_log_gives_back_the_plant_that_it_states(tmp_path):
    subprocess.run(
        [sys.executable, ROOT / "examples" / "simulate_heater.py", tmp_path / "log.csv"], check=True
    )
    found = tuner.fit(tmp_path / "log.csv").parameters
    assert [found["gain"], found["delay"]] == pytest.approx([0.32, 6], rel=0.05)
