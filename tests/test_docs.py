"""The manual's own examples run, and its links lead somewhere."""

import contextlib
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import write_options
from support import STRICT_C, run
from test_public_surface import flags

import tuner
from tuner.cli import main
from tuner.options.controllers import OwnOptions

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(sh|console|python|c|cpp|yaml)\n(.*?)^```", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"\d+\.?\d*")
QUICK_PAGES = "README", "from-a-log"
PORT = "/dev/ttyACM0"


@pytest.fixture(scope="module")
def demo_log(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "log.csv"
    subprocess.run([sys.executable, ROOT / "examples" / "simulate_heater.py", path], check=True)
    return path


def emulated_port(stack):
    """From the manual's own command. It runs until the stack closes."""
    (line,) = re.findall(r"^tuner rig emulate.*", (ROOT / "docs/rig.md").read_text(), re.MULTILINE)
    command = [sys.executable, "-m", *shlex.split(line)]
    process = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
    stack.callback(process.kill)
    return process.stdout.readline().strip()


def run_commands(block, stack):
    """Run a block of commands, and return what they print.

    Commands for other firmware are only parsed: their stand-ins have their own tests.
    """
    printed = ""
    port = emulated_port(stack) if PORT in block and "--board" not in block else None
    for line in block.splitlines():
        program, *arguments = shlex.split(line.replace(PORT, port or PORT), comments=True)
        if program == "make":
            assert f"\n{arguments[0]}:" in (ROOT / "Makefile").read_text()
        elif "--board" in arguments:
            main.commands["rig"].commands[arguments[1]].make_context("rig", arguments[2:])
        elif program == "python":
            subprocess.run([sys.executable, ROOT / arguments[0], *arguments[1:]], check=True)
        elif program != "pip" and "emulate" not in arguments:
            result = run(*arguments)
            assert (program, result.exit_code) == ("tuner", 0), f"{line}\n{result.stderr}"
            printed += result.output
    return printed


def reads_alike(shown, real):
    """Whether two lines have the same words, and numbers within 5% or one in the last digit."""
    same_words = NUMBER.sub("0", shown).split() == NUMBER.sub("0", real).split()
    return same_words and all(
        float(found)
        == pytest.approx(float(text), rel=0.05, abs=1.001 * 0.1 ** len(text.partition(".")[2]))
        for text, found in zip(NUMBER.findall(shown), NUMBER.findall(real), strict=True)
    )


def assert_is_an_excerpt(shown, printed):
    real = iter(printed.splitlines())
    for line in shown.splitlines():
        if line.strip() not in ("", "..."):
            assert any(reads_alike(line, other) for other in real), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.stem not in QUICK_PAGES))
        for page in PAGES
        if BLOCK.search(page.read_text())
    ],
)
def test_commands_and_examples_run(page, demo_log, tmp_path, monkeypatch, brief_fuzzy_search):
    monkeypatch.chdir(tmp_path)
    for name in ("log.csv", "other.csv"):
        shutil.copy(demo_log, name)
    defined, printed = {"__name__": "__main__"}, ""
    for language, block in BLOCK.findall(page.read_text()):
        if named := re.match(r"(?:#|//) (\w+\.(?:py|c|ino|fll))\n", block):
            Path(named[1]).write_text(block)
        elif language == "sh":
            with contextlib.ExitStack() as stack:
                printed = run_commands(block, stack)
        elif language == "console":
            assert_is_an_excerpt(block, printed)
        elif language == "c":
            Path("main.c").write_text(block)
            subprocess.run([*STRICT_C, "-Iout", "-c", "main.c"], check=True)
        elif language == "python":
            exec(block, defined)


def test_output_that_the_command_does_not_print_is_noticed():
    printed = "Good. It takes 201 s.\nKp  18.9\nKi  0.4"
    assert_is_an_excerpt("Good. It takes 200 s.\n...\nKi 0.4", printed)
    for shown in ("Good. It takes 150 s.", "Poor. It takes 201 s.", "Ki 0.4\nKp 18.9"):
        with pytest.raises(AssertionError):
            assert_is_an_excerpt(shown, printed)


def test_the_sketch_shown_is_the_one_that_the_command_writes(tmp_path):
    (shown,) = re.findall(r"```cpp\n(.*?)```", (ROOT / "docs/rig.md").read_text(), re.DOTALL)
    assert run("rig", "sketch", "--out", tmp_path).exit_code == 0
    assert shown in (tmp_path / "LoopTuner/examples/Heater/Heater.ino").read_text()
    assert run("rig", "sketch", "--out", tmp_path).exit_code == 2


def test_the_reference_is_current_and_has_every_flag_and_public_name():
    page = (ROOT / "docs/options.md").read_text("utf-8")
    assert page == write_options.reference(), "Run make docs."
    own = {option.flag for option in OwnOptions.declared().values()}
    real = {flag for names in flags(main, "tuner").values() for flag in names}
    assert set(re.findall(r"--[a-z][a-z-]*", page)) - own - {"--help"} == real - own - {"--version"}
    names = re.findall(r"`(\w+)", (ROOT / "docs/from-python-control.md").read_text())
    assert set(tuner.__all__) <= set(names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_demo_log_gives_back_the_plant_that_it_states(demo_log):
    found = tuner.fit(demo_log).parameters
    assert [found["gain"], found["delay"]] == pytest.approx([0.32, 6], rel=0.05)
