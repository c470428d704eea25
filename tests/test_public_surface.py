"""What has been released keeps working: names, arguments and flags may be added, never removed."""

import inspect
import json
from pathlib import Path

import tuner
from tuner.cli import main

RELEASED = Path(__file__).parent / "samples" / "public-surface.json"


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


def test_nothing_released_is_gone():
    now = surface()
    for name, released in json.loads(RELEASED.read_text()).items():
        assert set(released.split()) <= set(now[name]), name
