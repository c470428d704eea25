"""What has been released keeps working: names, arguments, flags and keys may only be added."""

import inspect
import json
from pathlib import Path

import pytest
from support import ordinary_log, run, write_log

import tuner
from tuner.cli import main

SAMPLES = Path(__file__).parent / "samples"
PLANT = "--plant", "exp(-s)/(s+1)", "--period", 0.2, "--limits", -2, 2
LEFT_TO_THE_LOG = {"*target='native'", "*ms=1.4", "*controller='pid'"}


def flags(command, name):
    found = {name: [flag for option in command.params for flag in option.opts if flag[0] == "-"]}
    for word, subcommand in getattr(command, "commands", {}).items():
        found |= flags(subcommand, f"{name} {word}")
    return found


def surface():
    arguments = {
        name: list(inspect.signature(getattr(tuner, name)).parameters) for name in tuner.__all__
    }
    return arguments | flags(main, "tuner")


def _spelt_out(name):
    """`check` took the keywords of `tune` as **options, and now names each."""
    return {"options"} if name == "check" else set()


def test_nothing_released_is_gone():
    now = surface()
    for name, released in json.loads((SAMPLES / "public-surface.json").read_text()).items():
        assert set(released.split()) - _spelt_out(name) <= set(now[name]), name


def calls():
    """How each function's arguments are passed: `*` marks those by keyword, `=` a default."""
    return {
        name: [
            "*" * (each.kind == each.KEYWORD_ONLY)
            + each.name
            + f"={each.default!r}" * (each.default is not each.empty)
            for each in inspect.signature(function).parameters.values()
        ]
        for name in tuner.__all__
        if not isinstance(function := getattr(tuner, name), type)
    }


def test_released_arguments_keep_their_places_and_defaults():
    now = calls()
    for name, released in json.loads((SAMPLES / "public-calls.json").read_text()).items():
        optional = {each.partition("=")[0] for each in now[name]}  # It may gain a default.
        assert (
            set(released.split()) - LEFT_TO_THE_LOG - _spelt_out(name) <= set(now[name]) | optional
        ), name
        assert now[name][0] == released.split()[0]


def test_what_a_firmwares_log_may_set_keeps_its_default_for_any_other():
    asked = tuner.tune(tuner.fit(ordinary_log())).requirements
    names = "controller", "target", "ms"
    assert {f"*{name}={getattr(asked, name)!r}" for name in names} == LEFT_TO_THE_LOG


def keys(value, path=""):
    if isinstance(value, list):
        return {key for entry in value for key in keys(entry, path)}
    inner = value.items() if isinstance(value, dict) else ()
    return {path} | {key for name, entry in inner for key in keys(entry, f"{path}.{name}")}


@pytest.mark.parametrize(
    ("sample", "command"),
    [
        ("design", ["tune", "LOG", "--limits", 0, 255]),
        ("design-front", ["tune", *PLANT, "--controller", "pi", "--goal", "load", "--pareto"]),
        ("design-fuzzy", ["tune", *PLANT, "--controller", "fuzzy", "--vary", "backlash", 0, 0.01]),
        ("check", ["check", "LOG", "--limits", 0, 255, "--kp", 5, "--ki", 0.05]),
        ("exploration", ["explore", SAMPLES / "design-format-1.json", "--trials", 9]),
    ],
)
def test_commands_still_write_every_released_key(sample, command, tmp_path, brief_fuzzy_search):
    log = write_log(tmp_path / "log.csv", ordinary_log())
    written = json.loads(
        run(*(log if part == "LOG" else part for part in command), "--json").stdout
    )
    assert keys(json.loads((SAMPLES / f"{sample}-format-1.json").read_text())) <= keys(written)
    assert written["format"] == 1
    assert all(isinstance(warning, str) for warning in written.get("warnings", []))
