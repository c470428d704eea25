"""However a stored file is edited, it gives a result or one message, and never a traceback."""

import copy
import json
import random
from pathlib import Path

import pytest

import tuner
from tuner.cli.terminal import BAD_INPUT
from tuner.designs.base.lookup import reviewed
from tuner.errors import InputError
from tuner.report.summary import summarise

SAMPLES = Path(__file__).parents[1] / "samples"
STORED = sorted(path.name for kind in ("model", "design") for path in SAMPLES.glob(f"{kind}*.json"))
DAMAGE = {
    int: [0, -1, 10**9],
    float: [0.0, -1.0, 1e300, 1e-300],
    str: [""],
    list: [[]],
    dict: [{}],
}


def places(value, path=()):
    """The path of every value. Of a list's entries, only the first."""
    yield path, value
    inner = value.items() if isinstance(value, dict) else ()
    for key, entry in enumerate(value[:1]) if isinstance(value, list) else inner:
        yield from places(entry, (*path, key))


def damages(stored):
    found = [(path, value) for path, value in places(stored) if path]
    return [(path, new) for path, old in found for new in DAMAGE.get(type(old), ()) if new != old]


def use(stored, path, value, folder):
    """Open the edited file, and take it as far as a command would."""
    parent = edited = copy.deepcopy(stored)
    for key in path[:-1]:
        parent = parent[key]
    parent[path[-1]] = value
    (folder / "edited.json").write_text(json.dumps(edited))
    result = tuner.load(folder / "edited.json")
    if isinstance(result, tuner.Model):
        summarise(result, tuner.tune(result, controller="pi", limits=(0, 255)))
    else:
        summarise(None, reviewed(result))


def failure(stored, path, value, folder):
    """The exception that a command would show as a traceback, if there is one."""
    try:
        use(stored, path, value, folder)
    except (*BAD_INPUT, tuner.InfeasibleError):
        pass
    except Exception as error:
        return error
    return None


def sample(name):
    return json.loads((SAMPLES / name).read_text())


@pytest.mark.parametrize(
    ("name", "path", "value"),
    [
        ("design-format-1.json", ("requirements", "step"), 0),
        ("design-cascade-format-3.json", ("requirements", "shape"), {}),
        ("design-cascade-format-3.json", ("network", "actuators"), -1),
        ("design-state-feedback-format-3.json", ("requirements", "shape", "sensor"), []),
        ("design-state-feedback-format-3.json", ("requirements", "shape", "sensor", 0), 7),
        ("model-format-1.json", ("rest",), [1e300, 1e300]),
    ],
)
def test_an_impossible_value_is_named_as_damage(name, path, value, tmp_path):
    with pytest.raises(InputError, match="as tuner wrote it"):
        use(sample(name), path, value, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", STORED)
def test_no_edit_gives_a_traceback(name, tmp_path):
    stored = sample(name)
    edits = random.Random(21).sample(damages(stored), 40)
    assert [(*edit, error) for edit in edits if (error := failure(stored, *edit, tmp_path))] == []
