"""Every option of the rig's commands is used or refused, and is named as its user wrote it."""

import re
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace
from support import Oven, run

import tuner
from firmware_bridge.messages import option, worded
from tuner.cli import main

ROOT = Path(__file__).parents[3]
SAMPLES = ROOT / "tests" / "samples"
PLANT = "0.4*exp(-0.5*s)/(4*s+1)"
HOT_END = "--setpoint 200 --safe-range 0 250"
WHERE = {
    "loop-tuner": "--period 0.1 --limits 0 255 --safe-range -5 95 --setpoint 40",
    "tclab": "--period 1 --limits 0 100 --safe-range 10 70 --setpoint 40 --accept-no-timeout",
    "klipper": HOT_END,
    "marlin": HOT_END,
    "simplefoc": "--setpoint 20 --safe-range -20 60 --accept-no-timeout",
}
COMMANDS = {**main.commands["rig"].commands, "explore": main.commands["explore"]}


class Driven(BaseException):
    """The command has passed every check, and switched the drive on."""


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    folder = tmp_path_factory.mktemp("design")
    tuner.save(folder, design=tuner.tune(PLANT, period=0.1, limits=(0, 255), controller="pi"))
    return folder / "design.json"


@pytest.fixture
def on_rig(tmp_path, monkeypatch):
    """Runs a command line against an emulated board. It raises Driven once that is driven."""

    def on_rig(board, command, *flags, without=None):
        with tuner.emulate(PLANT if board == "loop-tuner" else None, board=board) as rig:
            if board == "simplefoc":
                rig.device.values["E"] = 0
            method = "request" if board == "klipper" else "read"
            exchange, raised = getattr(rig.link, method), []

            def until_driven(*asked):
                if rig.device.process.input and not raised:
                    raised.append(True)
                    raise Driven
                return exchange(*asked)

            setattr(rig.link, method, until_driven)
            rig.link.close = lambda: None
            for port in ("drivers.port.SerialPort", "boards.klipper.HttpPort"):
                monkeypatch.setattr(f"tuner.rigs.{port}", lambda *_: rig.link)
            where = WHERE[board].replace(without or "", "").split()
            words = ["rig"] * (command != "explore") + [command, "--board", board, "--port", "P"]
            return run(*words, *where, "--out", tmp_path, *flags)

    return on_rig


@pytest.mark.parametrize(
    ("board", "words", "cause"),
    [
        ("loop-tuner", "identify", "nothing holds --setpoint"),
        ("loop-tuner", "identify --current 5 1 0 --amplitude 0", "--amplitude is 0"),
        ("loop-tuner", "tune --amplitude 300", "beyond --limits"),
        ("loop-tuner", "try DESIGN --goal load", "Leave --goal out"),
        ("loop-tuner", "try DESIGN --controller pi --ms 2", "Leave --ms out"),
        ("loop-tuner", "tune DESIGN --widen 3", "--widen bounds a direct search"),
        ("loop-tuner", "tune DESIGN --amplitude 20", "--amplitude is for an identification"),
        ("loop-tuner", "tune DESIGN --current 5 1 0", "--current is for an identification"),
        ("loop-tuner", "tune DESIGN --optimizer ga --ms 1.5", "Leave --ms out"),
        ("loop-tuner", "explore DESIGN --gains kp kd", "Choose two of"),
        ("loop-tuner", "explore LAW", "only a PID's gains can be mapped"),
        ("klipper", "identify --baud 250000", "takes no --baud"),
        ("klipper", "identify --period 1e-9", "a printer's is from"),
        ("marlin", "identify --amplitude 0.2", "step down from --setpoint"),
        ("marlin", "tune --amplitude 190", "step down from --setpoint"),
        ("marlin", "explore DESIGN", "takes only rig identify"),
        ("simplefoc", "identify --period 0.001", "Leave --period out"),
    ],
)
def test_an_option_that_would_do_nothing_is_refused(on_rig, design, board, words, cause):
    files = {"DESIGN": design, "LAW": SAMPLES / "design-format-2.json"}
    result = on_rig(board, *(files.get(word, word) for word in words.split()))
    assert (result.exit_code, cause in result.stderr) == (2, True), result.stderr


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["explore", SAMPLES / "design-format-1.json", "--baud", 9600], "--baud is for a rig"),
        (["rig", "emulate", "--plant", PLANT, "--noise", -1], "Give 0 or more"),
    ],
)
def test_likewise_with_no_rig(words, cause):
    result = run(*words)
    assert (result.exit_code, cause in result.stderr) == (2, True)


def some_value(option, rng):
    if option.is_flag:
        return []
    if choices := getattr(option.type, "choices", None):
        return [rng.choice(choices)]
    usual = {"text": ["bed", "M", "kp", "ki", "", "a b"], "float": [0, -1, 1e-9, 0.5, 2, 30, 1e30]}
    values = usual.get(option.type.name, [0, 1, 3, 20]) + ["nan"] * (option.type.name == "float")
    return [values[at] for at in rng.integers(len(values), size=option.nargs)]


def some_command(rng, designs):
    board, command = rng.choice(list(WHERE)), rng.choice(["identify", "try", "tune", "explore"])
    fixed = "source", "port", "board", "out"
    options = [each for each in COMMANDS[command].params if each.name not in fixed]
    needs_design = command in ("try", "explore") or (command == "tune" and rng.random() < 0.5)
    words = [designs[rng.integers(len(designs))]] if needs_design else []
    for at in rng.choice(len(options), rng.integers(1, 3), replace=False):
        words += [options[at].opts[0], *some_value(options[at], rng)]
    return str(board), str(command), *words


def test_no_option_gives_a_traceback(on_rig, design):
    rng, driven = np.random.default_rng(0), 0
    for _ in range(60):
        words = some_command(rng, [design, SAMPLES / "design-cascade-format-3.json"])
        try:
            result = on_rig(*words)
            assert result.exit_code in (1, 2) and "Error: " in result.stderr, words
        except Driven:
            driven += 1
    assert driven > 3


@pytest.mark.parametrize("command", ["identify", "try", "tune", "explore"])
def test_the_tclab_heats_only_with_consent(on_rig, design, command):
    words = {"identify": ["--current", 5, 0.1, 0], "tune": []}.get(command, [design])
    result = on_rig("tclab", command, *words, without="--accept-no-timeout")
    assert result.exit_code == 2
    assert re.search("heater stays on.*add --accept-no-timeout", result.stderr)


def test_the_tclab_asks_from_python_too(tmp_path):
    asked, where = [], {"period": 1, "limits": (0, 100), "safe_range": (10, 70), "out": tmp_path}
    with tuner.emulate(board="tclab") as lab:
        with pytest.raises(ValueError, match=r"add accept_no_timeout=True"):
            tuner.connect(lab, **where, accept_no_timeout=asked.append).identify()
        assert (len(asked), lab.device.process.output_at(lab.device.now_us)) == (1, 0)
        model = tuner.connect(lab, **where, accept_no_timeout=True).identify(signal="step")
    assert model.parameters["gain"] == pytest.approx(0.6, rel=0.05)


def test_a_later_identification_keeps_the_earlier_ones(tmp_path):
    (tmp_path / "log-2.csv").write_text("of an earlier run")
    where, texts = {"period": 0.1, "limits": (0, 255), "safe_range": (-5, 95)}, []
    for amplitude in (40, 60):
        tuner.connect(Oven(), **where, out=tmp_path).identify(signal="step", amplitude=amplitude)
        texts += [(tmp_path / name).read_text() for name in ("log.csv", "model.json")]
    names = "earlier-1/log-2.csv", "earlier-2/log.csv", "earlier-2/model.json"
    names += "log.csv", "model.json"
    assert [(tmp_path / name).read_text() for name in names] == ["of an earlier run", *texts]
    assert len(set(texts)) == 4 and not (tmp_path / "log-2.csv").exists()


@pytest.mark.parametrize(
    ("job", "cause"),
    [
        ({"target": "simple-pid"}, "is for simple-pid"),
        ({"cost": "itae"}, "own cost or profile"),
        ({"plant": [PLANT, f"2*{PLANT}"]}, "suits 2 plants"),
    ],
)
def test_a_design_is_not_refined_into_one_for_another_job(on_rig, job, cause, tmp_path):
    asked = {"plant": PLANT, "period": 0.1, "limits": (0, 255), "controller": "pi"} | job
    tuner.save(tmp_path / "start", design=tuner.tune(**asked))
    source = tmp_path / "start" / "design.json"
    result = on_rig("loop-tuner", "tune", source)
    assert result.exit_code == 2
    assert re.search(f"{cause}.*add --controller pi\\.", result.stderr)
    with pytest.raises(Driven):
        on_rig("loop-tuner", "tune", source, "--controller", "pi")


def test_a_design_with_a_firmwares_own_settings_can_be_tried(on_rig, tmp_path):
    job = {"target": "marlin", "firmware_settings": {"functional_range": 20}, "limits": (0, 255)}
    tuner.save(tmp_path / "start", design=tuner.tune(PLANT, **job))
    with pytest.raises(Driven):
        on_rig("loop-tuner", "try", tmp_path / "start" / "design.json")


def test_errors_from_python_name_the_rigs_own_arguments(tmp_path):
    where = {"period": 0.1, "limits": (0, 255), "safe_range": (-5, 95), "out": tmp_path}
    with pytest.raises(ValueError, match=r"needs setpoint\.$"):
        tuner.connect(Oven(), **where).tune()
    with pytest.raises(ValueError, match=r"^parameters belongs"):
        tuner.emulate(PLANT, parameters={"k": 1})
    with pytest.raises(tuner.RigError, match="outside safe_range="):
        tuner.connect(Oven(), **where | {"safe_range": (5, 95)}).identify()
    (tmp_path / "file").touch()
    with pytest.raises(ValueError, match=r"Choose another out\.$"):
        tuner.connect(Oven(), **where | {"out": tmp_path / "file"}).identify()
    with pytest.raises(ValueError, match="either setpoints or"):
        tuner.tune("heater", limits=(0, 255), setpoints=[40], operating_input=1)


@pytest.mark.slow
def test_advice_to_use_another_commands_option_says_so(tmp_path, monkeypatch):
    def refused(*arguments, **more):
        refusal = worded(f"Leave the knock out with {option('window')}.")
        return replace(tuner.fit(*arguments, **more), refusal=refusal)

    monkeypatch.setattr("tuner.rigs.jobs.own.fit", refused)
    where = {"period": 0.1, "limits": (0, 255), "safe_range": (-5, 95), "setpoint": 40}
    with pytest.raises(ValueError, match=r"window belongs to tuner\.fit"):
        tuner.connect(Oven(), **where, out=tmp_path).tune()
