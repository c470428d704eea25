"""An option is declared once, and every surface has it and words it in its own way."""

import ast
import doctest
import inspect
import json
import re
import subprocess
import sys
from html import unescape
from pathlib import Path

import pytest
from support import copy_packages, run
from test_public_surface import flags

import tuner
from firmware_bridge.messages import mentions, option, worded
from tuner.cli import main
from tuner.notices import note
from tuner.options import rigs
from tuner.options.commands import COMMANDS, FUNCTIONS
from tuner.options.controllers import OwnOptions
from tuner.options.wording import in_python, on_command_line
from tuner.rigs.connection import Connection
from tuner.ui.forms import RIG_SURFACE, TUNING_SURFACE, index_page

ROOT = Path(__file__).parents[2]
REAL_FLAGS = flags(main, "tuner")


def nodes(*packages):
    for package in packages:
        for path in (ROOT / package).rglob("*.py"):
            for node in ast.walk(ast.parse(path.read_text("utf-8"))):
                yield path.relative_to(ROOT).as_posix(), node


NAMED = {
    node.args[0].value
    for _, node in nodes("tuner", "hil", "firmware_bridge")
    if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option"
    if isinstance(node.args[0], ast.Constant)
}
"""Every option that a message in the source names."""


def keywords(function):
    owner, _, name = function.partition(".")
    return inspect.signature(getattr(tuner if owner == "tuner" else Connection, name)).parameters


def is_real(words, owner):
    return words in (REAL_FLAGS[owner] if " " in owner else keywords(owner))


def shown(surface, name):
    """What a surface calls an option, and whose it says that is, if not its own."""
    found = re.fullmatch(r"(.+?)(?: \(\1 belongs to (.+)\.\))?", surface.words(option(name)))
    return found.groups()


@pytest.mark.parametrize("command", COMMANDS)
def test_each_flag_that_a_message_names_exists_on_the_command_that_is_said(command):
    assert len(NAMED) > 60
    for name in NAMED - {"api_key"}:
        words, owner = shown(on_command_line(COMMANDS[command]), name)
        assert is_real(words, owner or f"tuner {command}"), name


@pytest.mark.parametrize("function", FUNCTIONS)
def test_each_keyword_that_a_message_names_exists_on_the_function_that_is_said(function):
    for name in NAMED:
        words, owner = shown(in_python([FUNCTIONS[function]]), name)
        assert is_real(words, owner or function), name


@pytest.mark.parametrize("surface", [TUNING_SURFACE, RIG_SURFACE], ids=["tuning", "rig"])
def test_each_field_that_a_message_names_exists_on_the_page(surface):
    fields = {f"“{unescape(each)}”" for each in re.findall(r'data-link="(.*?)"', index_page())}
    for name in NAMED:
        words, owner = shown(surface, name)
        assert is_real(words, owner) if owner else words in fields, name


def test_only_the_surfaces_spell_a_flag():
    real = {flag for each in REAL_FLAGS.values() for flag in each}
    spelling = {
        path
        for path, node in nodes("plants", "hil", "firmware_bridge", "tuner")
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if real & set(re.findall(r"--[a-z][a-z-]*", node.value)) or node.value.endswith(" --")
    }
    allowed = "tuner/cli/", "tuner/ui/", "tuner/storage/template.py"  # They quote whole commands.
    assert [path for path in spelling if not path.startswith(allowed)] == []


@pytest.mark.parametrize(
    ("name", "value", "as_flag", "as_keyword"),
    [
        ("limits", (0, -1e-5), "--limits 0 -1e-05", "limits=(0, -1e-05)"),
        ("limits", (0, "HI"), "--limits 0 HI", "limits=(0, HI)"),
        ("controller", "fuzzy-pi", "--controller fuzzy-pi", "controller='fuzzy-pi'"),
        ("force", True, "--force", "force=True"),
        ("schedule", False, "--no-schedule", "schedule=False"),
        ("from_", 2.5, "--from 2.5", "from_=2.5"),
        ("parameters", {"k": "VALUE"}, "--set k VALUE", "parameters={'k': VALUE}"),
        ("parameters", {"k": (1, 2)}, "--vary k 1 2", "parameters={'k': (1, 2)}"),
    ],
)
def test_a_value_is_written_as_each_surface_takes_it(name, value, as_flag, as_keyword):
    assert on_command_line(COMMANDS["tune"]).words(option(name, value)) == as_flag
    assert worded(option(name, value)) == as_keyword


def test_the_users_own_text_is_never_taken_for_an_option():
    text = "my --period.csv, '--limits', {limits} and `limits`"
    assert worded(text) == str(note("reading", text)) == text


def test_a_rig_names_its_own_option_for_one_of_tunes():
    surface = in_python(rigs.ON_A_CONNECTION)
    assert surface.words(f"Give {option('setpoints')}.") == "Give setpoint."
    assert surface.words(f"Lower {option('load')}.") == "Lower load. (load belongs to tuner.tune.)"


def test_errors_and_notices_carry_their_options_as_fields():
    with pytest.raises(ValueError, match="min_gain_margin") as raised:
        tuner.tune("1/(s+1)", min_gain_margin=0.5)
    assert raised.value.options == [("min_gain_margin", None)]
    notice = note("other", f"Try {option('period', 0.5)}, or {option('force', True)}.")
    assert notice.message == "Try --period 0.5, or --force."
    assert str(notice) == "Try period=0.5, or force=True."
    assert mentions(notice.text) == [(each.name, each.value) for each in notice.options]


def test_a_misspelt_keyword_fails():
    with pytest.raises(TypeError, match="max_overshot"):
        tuner.tune("1/(s+1)", max_overshot=5)


def test_notices_that_python_stored_without_their_options_keep_their_codes(tmp_path):
    design = tuner.tune("1/(s+1)", controller="p")
    (path, *_) = tuner.save(tmp_path, design=design)
    stored = json.loads(path.read_text())
    for notice in stored["notices"]:
        del notice["options"]
    path.write_text(json.dumps(stored))
    loaded = tuner.load(path)
    assert [each.code for each in loaded.notices] == [each.code for each in design.notices]
    assert loaded.warnings == design.warnings


def test_the_example_in_the_help_of_tune_runs():
    (example,) = doctest.DocTestFinder().find(tuner.tune, "tune")
    assert doctest.DocTestRunner().run(example) == (0, 4)


def test_each_controllers_own_option_is_on_a_page_of_the_manual():
    manual = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    assert [each.flag for each in OwnOptions.declared().values() if each.flag not in manual] == []


def test_outer_period_is_spelt_only_in_its_controllers_file():
    found = {
        path.relative_to(ROOT).as_posix()
        for path in (ROOT / "tuner").rglob("*.*")
        if path.suffix in (".py", ".html", ".js") and re.search("outer.period", path.read_text())
    }
    assert found == {"tuner/controllers/cascade.py"}
    assert "--outer-period S" in run("tune", "--help").stdout
    assert "outer_period : float" in tuner.tune.__doc__
    assert 'name="outer_period"' in index_page()


_PROBE = """
import tuner
from tuner.cli import main
from tuner.storage.project import KEYS
from tuner.storage.template import template
from tuner.ui.forms import index_page

assert "--patience" in [each.opts[0] for each in main.commands["tune"].params]
assert "patience : float" in tuner.tune.__doc__ and KEYS["controller"]["patience"] is float
assert "# patience = 3" in template(None, None) and "Patience" in index_page()
for asked, words in [({"patience": -1}, "above 0"), ({"patience": 1}, "controller='smith'")]:
    try:
        tuner.tune("exp(-s)/(s+1)", **asked)
    except ValueError as error:
        assert words in str(error)
from tuner.designs.request.specify import specify
print(specify("exp(-s)/(s+1)", controller="smith", patience=2).structure.shape["patience"])
"""
_NEW_OPTION = """
from tuner.options import values
from tuner.options.option import OptionGroup, declare

class Options(OptionGroup):
    patience = declare(values.number("S", above=0), "How long.", label="Patience", example="3")
"""


@pytest.mark.slow
def test_a_new_option_needs_only_its_controllers_file(tmp_path):
    copy_packages(tmp_path)
    with (tmp_path / "tuner/controllers/smith.py").open("a") as file:
        file.write(_NEW_OPTION)
    printed = subprocess.check_output([sys.executable, "-c", _PROBE], cwd=tmp_path, text=True)
    assert printed == "2.0\n"
