"""Fronts from one multi-objective search."""

from statistics import median

import evolved_fronts
import numpy as np
import pytest
from judge import Judge
from support import run

import tuner

PLANT, JUDGE = "exp(-s)/(2*s+1)", Judge([1], [2, 1], 1.0, 0.25)
ASKED = {"period": 0.25, "controller": "pi", "goal": "load"}


def test_picked_objectives_of_iae_and_ms_lie_on_the_front_of_single_tunings():
    front, *_ = fronts = [
        tuner.tune(PLANT, pareto=True, objectives=["ms", "load"], seed=seed, **ASKED).front
        for seed in range(3)
    ]
    assert front.objectives == ["ms", "load"]
    assert len(front.points) >= 12
    gentlest = median(each.points[0].ms for each in fronts)  # It varies by 0.02 with the seed.
    assert gentlest < 1.22 < 1.8 < front.points[-1].ms <= 2
    for point in front.points[::4]:
        gains = point.controller.gains[:4]
        assert JUDGE.ms(*gains) <= point.ms_limit
        best = tuner.tune(PLANT, ms=point.ms, **ASKED).controller.gains[:4]
        assert JUDGE.load_iae(*gains) == pytest.approx(JUDGE.load_iae(*best), rel=0.02)


@pytest.mark.slow
def test_ms_binds_every_point_unless_it_is_traded(tmp_path):
    picks = "--objective", "overshoot", "--objective", "setpoint"
    flags = "--period", 0.25, "--controller", "pi", "--ms", 1.8, "--min-gain-margin", 3
    result = run("tune", "--plant", PLANT, *flags, "--pareto", *picks, "--out", tmp_path)
    assert "overshoot % " in result.stdout
    assert "What does each objective cost" in (tmp_path / "report.html").read_text()
    design = tuner.load(tmp_path / "design.json")
    points = design.front.points
    gains = [point.controller.gains[:4] for point in points]
    assert len(points) >= 3  # The IAE spans under 2% here, and points lie 0.5% apart.
    assert max(JUDGE.ms(*each) for each in gains) <= 1.8
    assert min(point.metrics.gain_margin for point in points) >= 3
    assert (np.diff([point.metrics.overshoot_percent for point in points]) > 0).all()
    assert (np.diff([point.metrics.setpoint_iae for point in points]) < 0).all()
    assert "edited" not in tuner.export(design.pick(design.front.knee))


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"objectives": ["load", "ms"]}, "Add pareto=True"),
        ({"pareto": True, "objectives": "load"}, "Add another"),
        ({"pareto": True, "objectives": ["load", "load"]}, "Add another"),
        ({"pareto": True, "objectives": ["load", "speed"]}, "settling"),
    ],
)
def test_bad_objectives_name_the_remedy(options, remedy):
    with pytest.raises(ValueError, match=remedy):
        tuner.tune(PLANT, **options)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["tanks", "smith"])
def test_its_points_match_whole_tunings(case):
    ratios, _ = evolved_fronts.compare(**evolved_fronts.CASES[case], every=5)
    assert len(ratios) >= 3
    assert np.median(ratios) < 1.02


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 10])
def test_fuzzy_rules_are_scaled_along_their_front(brief_fuzzy_search, seed):
    asked = {"period": 0.25, "limits": (-3, 3), "controller": "fuzzy-pi", "seed": seed}
    design = tuner.tune(PLANT, pareto=True, **asked)
    fastest = [point for point in design.front.points if point.noise_share == 1]
    assert len(fastest) >= 6 and fastest[0].ms_limit == 1.2
    assert fastest[0].relative_iae > 1.2 > 1 > fastest[-1].relative_iae
    assert all(point.ms <= point.ms_limit for point in design.front.points)
    assert len({point.fuzzy.digest for point in fastest}) == len(fastest)
    assert "edited" not in tuner.export(design.pick(1))
