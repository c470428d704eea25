import json
from pathlib import Path

import msgspec
import numpy as np
import pytest
from click.testing import CliRunner
from judge import Judge

import tuner
from tuner.cli.explore import explore as command
from tuner.designs.base.lookup import baseline
from tuner.designs.explore import explore, model_evaluator
from tuner.results.exploration import Outcome
from tuner.storage.files import exploration_files

SAMPLES = Path(__file__).parents[2] / "samples"
SAMPLE = SAMPLES / "design-front-format-1.json"
DESIGN = tuner.load(SAMPLE)
JUDGE = Judge([1], [1, 1], 1.0, 0.2)  # The sample's plant.
COUPLED = "exp(-s)/(4*s+1), 0.4*exp(-2*s)/(6*s+1); 0.5*exp(-2*s)/(5*s+1), exp(-s)/(3*s+1)"


def test_the_map_is_right_and_gathers_at_the_edge_of_stability():
    def on_edge(gains):
        kp, ki = gains[:2]
        return JUDGE.radius(kp / 1.3, ki / 1.3, 0, 0) < 1 < JUDGE.radius(kp * 1.3, ki * 1.3, 0, 0)

    visits = explore(DESIGN, model_evaluator(DESIGN), trials=400).visits
    assert visits[0].gains == pytest.approx(DESIGN.controller.gains)
    assert visits[0].outcome.iae == pytest.approx(JUDGE.load_iae(*visits[0].gains[:4]), rel=1e-3)
    for visit in visits:  # A loop right on the edge may count as unstable, never the reverse.
        radius = JUDGE.radius(*visit.gains[:4])
        assert radius < 1 if visit.outcome.status == "ok" else radius > 0.999
    uniform = DESIGN.controller.gains[:2] * 20 ** np.random.default_rng(0).uniform(-1, 1, (400, 2))
    assert sum(on_edge(visit.gains) for visit in visits) > 2 * sum(map(on_edge, uniform))


def guarded(gains):
    """Stands in for a rig."""
    kp, ki = gains[:2] / DESIGN.controller.gains[:2]
    if kp > 1.5:
        return Outcome("refused", reason="<b>too bold</b>")
    return Outcome("stopped") if ki > 1.5 else Outcome("ok", iae=1 / ki)


@pytest.mark.slow
@pytest.mark.parametrize("trials", [1, 15])
def test_a_few_guarded_trials_repeat_and_make_a_page(trials):
    found = explore(DESIGN, guarded, trials=trials, span=4)
    assert found == explore(DESIGN, guarded, trials=trials, span=4)
    assert [guarded(np.array(v.gains)) for v in found.visits] == [v.outcome for v in found.visits]
    assert len({visit.outcome.status for visit in found.visits}) == min(trials, 3)
    assert f"{trials} in all" in exploration_files(DESIGN, found)["exploration.html"]


@pytest.mark.slow
def test_an_interrupt_keeps_the_map_but_a_lost_link_is_an_error():
    def failing(error, after):
        outcomes = iter([Outcome("stopped")] * after)

        def evaluate(_):
            if outcome := next(outcomes, None):
                return outcome
            raise error

        return evaluate

    found = explore(DESIGN, failing(KeyboardInterrupt, 7))
    assert "7 stopped; interrupted" in exploration_files(DESIGN, found)["exploration.html"]
    with pytest.raises(ConnectionError):
        explore(DESIGN, failing(ConnectionError, 7))


@pytest.mark.slow
def test_the_command_writes_what_it_prints(tmp_path):
    flags = [str(SAMPLE), "--trials", "50", "--gains", "ki", "kp", "--json", "--out", str(tmp_path)]
    result = CliRunner().invoke(command, flags, catch_exceptions=False)
    assert result.stdout == (tmp_path / "exploration.json").read_text()
    stored = json.loads(result.stdout)
    assert (stored["plane"], len(stored["visits"])) == (["ki", "kp"], 50)
    assert "Where does the loop" in (tmp_path / "exploration.html").read_text()
    with pytest.raises(ValueError, match="is an exploration"):
        tuner.load(tmp_path / "exploration.json")


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([SAMPLE, "--gains", "kp", "kd"], "Choose two of: kp, ki."),
        ([SAMPLE, "--span", "1"], "above 1"),
        ([SAMPLE, "--trials", "0"], "at least 1"),
        ([SAMPLES / "model-format-1.json"], "Run tuner tune"),
    ],
)
def test_bad_flags_name_the_remedy(flags, cause):
    result = CliRunner().invoke(command, list(map(str, flags)), catch_exceptions=False)
    assert result.exit_code == 2
    assert cause in result.stderr


def test_one_gain_makes_no_plane():
    replace = msgspec.structs.replace
    with pytest.raises(ValueError, match="one gain"):
        explore(replace(DESIGN, controller=replace(DESIGN.controller, ki=0.0)), guarded)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("job", "plane"),
    [
        ({"plant": "exp(-s)/(s+1), 0.5*exp(-2*s)/(3*s+1)", "feedforward": True}, ["kp", "ki"]),
        ({"plant": COUPLED, "controller": "multiloop"}, ["kp_1", "ki_1"]),
        ({"plant": COUPLED, "controller": "mimo"}, ["kp_11", "kp_12"]),
    ],
)
def test_a_design_with_several_signals_is_mapped(job, plane, tmp_path):
    design = tuner.tune(**job, period=0.2, limits=(0, 100))
    tuner.save(tmp_path, design=design)
    flags = [str(tmp_path / "design.json"), "--trials", "40", "--json", "--out", str(tmp_path)]
    found = json.loads(CliRunner().invoke(command, flags, catch_exceptions=False).stdout)
    outcomes = [visit["outcome"] for visit in found["visits"]]
    assert (found["plane"], {each["status"] for each in outcomes}) == (plane, {"ok", "unstable"})
    assert outcomes[0]["ms"] == pytest.approx(design.metrics.ms, rel=0.01)
    if "feedforward" in job:  # It is outside the loop, which is then the judge's.
        for visit in found["visits"]:
            values = dict(zip(baseline(design).problem.law.names, visit["gains"], strict=True))
            radius = JUDGE.radius(*(values[name] for name in ("kp", "ki", "kd", "tf")))
            assert radius < 1 if visit["outcome"]["status"] == "ok" else radius > 0.999
