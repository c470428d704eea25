"""The readers of .fll and .fis, and their inference, against pyfuzzylite and scikit-fuzzy."""

import random
import re
from contextlib import suppress

import fuzzy_oracle as oracle
import numpy as np
import pytest
import skfuzzy
from own_speed import table_of_rules
from support import random_rules

from firmware_bridge.errors import LawError
from firmware_bridge.export.target import Handover
from firmware_bridge.fuzzy.fll import fll
from firmware_bridge.fuzzy_files.inference import WarpedSystem
from firmware_bridge.fuzzy_files.law import FileLaw, SignalRole
from firmware_bridge.fuzzy_files.read import read_system
from firmware_bridge.user_file import UserFile

FIS = """\
% Lopsided, sparse, and with every curved shape.
[System]
Name='oven'
Type='mamdani'
NumInputs=2
NumOutputs=1
NumRules=6
AndMethod='prod'
OrMethod='probor'
ImpMethod='prod'
AggMethod='sum'
DefuzzMethod='centroid'

[Input1]
Name='Error (°C)'
Range=[-4 10]
NumMFs=4
MF1='hot':'zmf',[-4 0]
MF2='right':'gbellmf',[1.5 2 0]
MF3='cool':'gauss2mf',[1 3 2 5]
MF4='cold':'sigmf',[2 7]

[Input2]
Name='rate'
Range=[-1 1]
NumMFs=4
MF1='down':'pimf',[-2 -1 -0.6 0]
MF2='level':'dsigmf',[20 -0.3 15 0.2]
MF3='up':'smf',[0.1 0.9]
MF4='any':'psigmf',[9 -0.7 -8 0.7]

[Output1]
Name='power'
Range=[0 100]
NumMFs=3
MF1='off':'trapmf',[0 0 10 40 0]
MF2='some':'gaussmf',[12 45]
MF3='full':'trimf',[50 100 100]

[Rules]
1 0, 1 (1) : 1
2 2, 2 (0.5) : 1
2 1, 1 (1) : 1
3 -1, 3 (0.8) : 1
4 3, 3 (1) : 2
0 4, 2 (0.1) : 1
"""
LINEAR = """\
Engine: linear
InputVariable: e
  range: -2 2
  term: n Trapezoid -inf -inf -1 0.5
  term: p Ramp -0.5 1  # It stays at 1.
InputVariable: y
  range: 20 80
  term: low Rectangle 20 40
  term: mid Gaussian 50 15
OutputVariable: u
  range: -9 9
  lock-range: true
  defuzzifier: WeightedAverage TakagiSugeno
  term: a Linear 2 0.05 -1
  term: b Linear 5 -0.1 3
  term: c Constant 4
RuleBlock:
  conjunction: BoundedDifference
  disjunction: BoundedSum
  activation: General
  rule: if e is very n and (y is low or y is not mid) then u is a with 0.7
  rule: if e is somewhat p or e is n and y is mid then u is b
  rule: if y is any then u is c with 0.1
"""
FILES = {
    "curved.fis": FIS,
    "table.fll": table_of_rules("mamdani"),
    "sugeno.fll": table_of_rules("sugeno"),
    "linear.fll": LINEAR,
}


def ours(system, points):
    each = [system.infer(tuple(points.T), at) for at in range(len(system.system.outputs))]
    return np.transpose([np.where(fires, value, np.nan) for value, fires in each])


def law_of(name, text):
    system = read_system(UserFile(name, text))
    inputs = [SignalRole(role, 1.0) for role in ("error", "measured", "rate", "change")]
    outputs = [SignalRole(role, 1.0) for role in ("drive", *["unused"] * 7)]
    return FileLaw(system, inputs[: len(system.inputs)], outputs[: len(system.outputs)])


def randomly_tuned(law, seed):
    return law.warped(tuple(np.exp(np.random.default_rng(seed).uniform(-1, 1, len(law.names)))))


def assert_agrees(system, file, within=1e-3):
    engine = oracle.engine_of(file.name, file.text)
    theirs = oracle.outputs(engine, points := oracle.random_points(engine, 25))
    assert np.all(np.abs(ours(system, points) - theirs) <= within * oracle.spans(engine, theirs))


@pytest.mark.parametrize("name", FILES)
def test_outputs_are_pyfuzzylites_before_and_after_tuning(name):
    law = law_of(name, FILES[name])
    assert_agrees(WarpedSystem.as_written(law.system), law.system.file)
    tuned = randomly_tuned(law, 1)
    assert_agrees(tuned, tuned.file())


@pytest.mark.parametrize("name", FILES)
def test_tuning_changes_only_numbers_and_keeps_the_sets_in_order(name):
    def order(system):
        return [
            np.argsort([term.values[0] for term in variable.terms], kind="stable").tolist()
            for variable in (*system.inputs, *system.outputs)
            if variable.terms[0].shape != "Linear"
        ]

    text = "\ufeff" + FILES[name].replace("\n", "\r\n")
    law = law_of(name, text)
    assert law.warped((1.0,) * len(law.names)).file().text == text
    for seed in range(10):
        tuned = randomly_tuned(law, seed).file()
        words = [re.sub(r"-?\d+\.?\d*", "", each) for each in (text, tuned.text)]
        assert tuned.text != text and words[0] == words[1]
        again = read_system(tuned)
        assert (again.rules, order(again)) == (law.system.rules, order(law.system))


@pytest.mark.parametrize("seed", range(8))
def test_the_centroid_of_any_straight_sets_is_scikit_fuzzys(seed):
    """The sets overlap at random and reach beyond the range. Each rule fires by its weight."""
    rng = np.random.default_rng(seed)
    corners, degrees = np.sort(rng.uniform(-1.3, 1.3, (4, 4))), rng.uniform(0, 1, 4)
    corners[0, 2] = corners[0, 1]
    lines = ["InputVariable: e", "range: 0 1", "OutputVariable: u", "range: -1 1"]
    lines += ["aggregation: Maximum", "defuzzifier: Centroid"]
    lines += [f"term: t{at} Trapezoid {a} {b} {c} {d}" for at, (a, b, c, d) in enumerate(corners)]
    lines += ["RuleBlock:", "implication: Minimum"]
    lines += [f"rule: if e is any then u is t{at} with {w}" for at, w in enumerate(degrees)]
    tuned = randomly_tuned(law_of("random.fll", "\n".join(lines)), seed)
    (output,) = read_system(tuned.file()).outputs
    axis = np.linspace(*output.range, 4001)
    cut = [
        np.fmin(w, skfuzzy.trapmf(axis, t.values))
        for w, t in zip(degrees, output.terms, strict=True)
    ]
    expected = skfuzzy.defuzz(axis, np.max(cut, axis=0), "centroid")
    assert tuned.infer((0.5,), 0).value == pytest.approx(expected, abs=1e-5 * np.ptp(axis))


@pytest.mark.parametrize(("inference", "setpoints"), [("mamdani", (0.0,)), ("sugeno", (1.0, 4.0))])
def test_our_own_export_is_read_back(inference, setpoints):
    rules = random_rules("pid", inference, 3, setpoints)
    text = fll(rules, Handover(rules.law(0.1, -5, 5), rules.gains, 0.0, "controller", ()))
    file = UserFile("controller.fll", text)
    engine = oracle.engine_of(file.name, text)
    theirs = oracle.outputs(engine, points := oracle.random_points(engine, 3))
    assert ours(WarpedSystem.as_written(read_system(file)), points) == pytest.approx(
        theirs, abs=1e-3
    )


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("table.fll", "Centroid 200", "Bisector 200", "line 21: the defuzzifier 'Bisector'"),
        ("table.fll", "NB Triangle", "NB Discrete", "line 5: the shape 'Discrete'"),
        ("table.fll", "conjunction: Minimum", "conjunction: EinsteinProduct", "'EinsteinProduct'"),
        ("table.fll", "General", "Highest 2", "the activation 'Highest 2'"),
        ("table.fll", "error is NB", "error is extremely NB", "'extremely' is no set or supported"),
        ("table.fll", "-1.5 -1.0", "-0.2 -1.0", "the numbers of NB make no Triangle"),
        ("table.fll", "-1.5 -1.0 -0.5", "-1.5 -1.0 -0.5 0.8", "no height"),
        ("linear.fll", "term: b", "term: a", "'a' names more than one term"),
        ("table.fll", "Engine: pi", "InputVariable: a\n" * 3, "over 4 inputs"),
        ("table.fll", "General", "General" + "\nrule: x" * 701, "over 700 rules"),
        ("linear.fll", "TakagiSugeno", "Tsukamoto", "'Tsukamoto'"),
        ("curved.fis", "'centroid'", "'mom'", "line 12: the DefuzzMethod 'mom'"),
        ("curved.fis", "'zmf'", "'mymf'", "line 18: the shape 'mymf'"),
        ("curved.fis", "1 0, 1 (1)", "1 0, -1 (1)", "negated conclusion"),
        ("curved.fis", "1 0, 1 (1)", "1.2 0, 1 (1)", "hedges as fractions"),
        ("curved.fis", "0 4, 2 (0.1) : 1\n", "", "has 5 rules"),
        ("curved.fis", "[1.5 2 0]", "[1,5 2 0,1]", "has 3 numbers"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(name, old, new, message):
    with pytest.raises(LawError, match=message):
        read_system(UserFile(name, FILES[name].replace(old, new, 1)))


@pytest.mark.parametrize("name", FILES)
def test_a_damaged_file_is_refused_or_gives_a_law(name):
    rng, read = random.Random(27), 0
    words = ["", "0", "-1", "1e308", "1e-320", "nan", "inf", "-inf", "(", ")", "'", ":", "\n", "²"]
    for _ in range(300):
        pieces = re.split(r"([\s\[\],=]+)", FILES[name])
        for _ in range(rng.randint(1, 2)):
            numbers = [at for at, piece in enumerate(pieces) if re.fullmatch(r"-?[\d.]+", piece)]
            at = rng.choice(rng.choice([numbers, range(len(pieces))]))
            pieces[at] = rng.choice([*words, rng.choice(pieces)])
        with suppress(LawError):
            law = law_of(name, "".join(pieces))
            tuned = randomly_tuned(law, 0)
            points = np.full((1, len(law.system.inputs)), 0.3)
            assert not np.isinf(ours(tuned, points)).any()
            read_system(tuned.file())
            read += 1
    assert read > 10
