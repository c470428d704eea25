import math
import re
from itertools import product

import fuzzylite
import msgspec
import numpy as np
import pytest
import skfuzzy
from msgspec.structs import replace
from support import COMPILERS, STRICT_C, compile_and_run, pi_rules, random_rules

from firmware_bridge.errors import ExportError
from firmware_bridge.export.target import Handover
from firmware_bridge.fuzzy.fll import fll
from firmware_bridge.fuzzy.header import fuzzy_header
from firmware_bridge.fuzzy.law import FACTORS
from firmware_bridge.fuzzy.rule_base import Level, RuleBase
from firmware_bridge.laws.pid import Pid
from firmware_bridge.targets.native import c_header
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop.simulation import Loop, Stimulus

SCHEDULES = (0.0,), (-1.0, 2.0), (-4.0, -2.5, 0.5, 1.0, 4.5)
KINDS = list(product(("pid", "pi", "pd"), ("sugeno", "mamdani"), (3, 5, 7)))
RULES = [
    random_rules(*kind, SCHEDULES[(seed + seed // 6) % 3], seed) for seed, kind in enumerate(KINDS)
]
PERIOD, LOW, HIGH = 0.05, -4.0, 3.0


def each(rule_bases):
    return pytest.mark.parametrize("rules", rule_bases, ids=lambda rules: rules.summary)


def handover(rules, name, notes=(), period=PERIOD, limits=(LOW, HIGH)):
    return Handover(rules.law(period, *limits), rules.gains, 3, name, notes)


def probes(count):
    """Scaled errors and rates: near the centre, far out, and beyond the range."""
    rng = np.random.default_rng(0)
    return [(0, 0), (-1, 1), (2, 2), *rng.uniform(-1.1, 1.1, (count, 2)) ** 3]


def infer(rules, error, rate):
    law = rules.law(PERIOD, LOW, HIGH)
    found = law.infer(law.coefficients(rules.gains), error, rate)
    return dict(zip(("action", "trim"), found, strict=True))


def close_loop(step, setpoints):
    """Readings and outputs, round a lag that a load pushes half way."""
    y, rows = 0.0, []
    for row, setpoint in enumerate(setpoints):
        rows.append((y, step(setpoint, y)))
        y += PERIOD * (rows[-1][1] - y + (row > len(setpoints) / 2))
    return np.transpose(rows)


def stepper(rules):
    law = rules.law(PERIOD, LOW, HIGH)
    state = law.start(rules.gains, 0.0, 0.0)

    def step(setpoint, y):
        nonlocal state
        output, state = law.step(rules.gains, state, setpoint, y)
        return float(output)

    return step


@each([rules for rules in RULES if rules.inference == "mamdani"])
def test_mamdani_agrees_with_scikit_fuzzy(rules):
    def memberships(peaks, value):
        corners, at = [-1, *peaks, 1], np.clip([value], -1, 1)
        return [skfuzzy.trimf(at, corners[n : n + 3])[0] for n in range(len(peaks))]

    for output in ("action", "trim"):
        table = np.array(getattr(rules, output))
        peaks = np.unique(table)
        corners = np.pad(peaks, 1, "reflect", reflect_type="odd")
        axis = np.interp(np.arange(40 * len(peaks) + 41) / 40, range(len(corners)), corners)
        sets = {peak: skfuzzy.trimf(axis, corners[n : n + 3]) for n, peak in enumerate(peaks)}
        for error, rate in probes(20):
            heeded = rate if output == "action" or rules.kind == "pi" else 0
            strengths = np.minimum.outer(
                memberships(rules.error_peaks, error), memberships(rules.rate_peaks, heeded)
            )
            cut = map(np.fmin, strengths.ravel(), (sets[peak] for peak in table.ravel()))
            theirs = skfuzzy.defuzz(axis, np.max(list(cut), axis=0), "centroid")
            assert infer(rules, error, rate)[output] == pytest.approx(
                theirs, abs=1e-3 * np.ptp(peaks)
            )


def process(engine, **inputs):
    for variable in engine.input_variables:
        variable.value = float(inputs.get(variable.name, 0))
    engine.process()
    return {variable.name: variable.value for variable in engine.output_variables}


@each(RULES)
def test_pyfuzzylite_reads_the_same_rules_and_schedule_from_the_fll(rules):
    notes = ["a\nEngine: other\r\u2028InputVariable: °C"]
    engine = fuzzylite.FllImporter().from_string(fll(rules, handover(rules, "heater", notes)))
    assert engine.name == "heater"
    law = rules.law(PERIOD, LOW, HIGH)
    for (error, rate), setpoint in zip(probes(4), np.linspace(-5, 5, 7), strict=True):
        theirs = process(engine, error=error, rate=rate, setpoint=setpoint)
        for output in rules.outputs:
            assert infer(rules, error, rate)[output] == pytest.approx(
                theirs[output], abs=1e-3 * np.ptp(getattr(rules, output))
            )
        if len(rules.levels) > 1:
            assert law.scheduled(law.coefficients(rules.gains), setpoint) == pytest.approx(
                [theirs[f"{name}_factor"] for name in FACTORS]
            )


@each([RULES[1], RULES[8], RULES[12]])
def test_the_law_in_the_flls_comments_is_the_simulated_one(rules):
    text = fll(rules, handover(rules, "heater"))
    engine = fuzzylite.FllImporter().from_string(text)
    names = {"slope": 0, "last_y": 0, "last_setpoint": 0, "integral": 0, "clip": np.clip}
    exec("\n".join(re.findall(r"^# (\w+ = .*)", text, re.M)), names)
    program = re.sub(
        r"wanted, clamped from (\S+) to (\S+)",
        r"clip(wanted, \1, \2)",
        "\n".join(re.findall(r"^#   (.*)", text, re.M)),
    ).split("process the engine")

    def step(setpoint, y):
        names.update(process(engine, setpoint=setpoint), setpoint=setpoint, y=y)
        exec(program[0], names)
        names.update(process(engine, **names))
        exec(program[1], names)
        names.update(last_y=y, last_setpoint=setpoint)
        return names["output"]

    setpoints = np.repeat([5, -1], 30)
    theirs, ours = close_loop(step, setpoints), close_loop(stepper(rules), setpoints)
    assert HIGH in ours[1]
    assert theirs == pytest.approx(ours, abs=1e-3)


def firmware(folder, rule_bases, pairs, start=0, compiler=STRICT_C, limits=(LOW, HIGH), h=PERIOD):
    """Each controller's outputs and faults for its own pairs. All share a program with a PID."""
    (folder / "pid.h").write_text(
        c_header(Handover(Pid(1, 0, 1), (1, 0, 0, 0, 1, 1), 0, "plain", ()))
    )
    includes, runs = ["<stdio.h>", '"c0.h"', '"pid.h"'], ""
    for number, rules in enumerate(rule_bases):
        name, notes = f"c{number}", ["*/ #error broke out /* ??/"]
        (folder / f"{name}.h").write_text(
            fuzzy_header(rules, handover(rules, name, notes, h, limits))
        )
        includes.append(f'"{name}.h"')
        runs += f"""
        {name}_t {name};
        {name}_init(&{name});
        {f"{name}_start(&{name}, {start});" * bool(start)}
        for (int row = 0; row < {len(pairs[0])} && scanf("%f %f", &r, &y) == 2; row++) {{
            const float output = {name}_step(&{name}, r, y);
            printf("%.9g %d\\n", (double)output, {name}.fault);
        }}"""
    source = "".join(f"#include {name}\n" for name in includes)
    source += f"int main(void) {{ float r, y; {runs} return C0_SAFE_OUTPUT != 3; }}\n"
    stdin = "".join(f"{r} {y}\n" for rows in pairs for r, y in rows)
    return compile_and_run(folder, source, stdin, compiler).T.reshape(2, len(rule_bases), -1)


SANITISED = [*STRICT_C, "-fsanitize=address,undefined", "-fno-sanitize-recover"]


@pytest.mark.slow
def test_c_follows_the_law_for_every_kind_of_rules(tmp_path):
    setpoints = np.repeat([5, -5, 0.7, 0.75, 12, -2], 80)
    loops = np.array([close_loop(stepper(rules), setpoints) for rules in RULES])
    pairs = [np.transpose([setpoints, readings]) for readings in loops[:, 0]]
    outputs, faults = firmware(tmp_path, RULES, pairs, compiler=SANITISED)
    assert (loops[:, 1] == HIGH).any(axis=1).all()
    assert outputs == pytest.approx(loops[:, 1], abs=1e-3)
    assert not faults.any()


@each([RULES[2], RULES[9]])
def test_c_follows_the_kernel_through_saturation(tmp_path, rules):
    plant = sample(parse_plant("exp(-0.12*s)/(s+1)^2"), PERIOD)
    scenario = Stimulus(5.0, 0.0, 0.0, 1.0, np.array([[150, -5, 1, 0.02, 0.0]]))
    trace = Loop.linear(rules.law(PERIOD, LOW, HIGH), plant).trace(
        np.array(rules.gains), scenario, 400
    )
    assert 5 < np.isin(trace.output.round(9), (LOW, HIGH)).sum() < 300
    outputs, _ = firmware(tmp_path, [rules], [np.transpose(trace[:2])], start=1)
    assert outputs[0] == pytest.approx(trace.output, abs=1e-3)


def test_a_wild_first_reading_leaves_no_trace(tmp_path):
    good = [(2, 0.01 * row) for row in range(20)]
    pairs = [[(2, 8.5), *good], [*good, good[-1]]]
    (disturbed, clean), _ = firmware(tmp_path, [random_rules("pid", "sugeno", 5)] * 2, pairs, 1)
    assert disturbed[1:].tolist() == clean[:-1].tolist()


@pytest.mark.parametrize("compiler", COMPILERS.values(), ids=COMPILERS)
def test_one_invalid_reading_gives_the_safe_output_and_leaves_no_trace(tmp_path, compiler):
    bad = [(50, math.nan), (50, math.inf), (math.nan, 40), (3e38, -3e38)]
    pairs = [*bad, (50, 40), *bad, (50, 40)]
    rule_bases = [pi_rules(1, 0.1), RULES[4], RULES[4]]
    outputs, faults = firmware(
        tmp_path, rule_bases, [pairs, pairs, [(50, 40)] * 10], 0, compiler, (0, 100), 1
    )
    assert outputs[0] == pytest.approx([3, 3, 3, 3, 11, 3, 3, 3, 3, 12])
    assert outputs[1, [4, 9]] == pytest.approx(outputs[2, :2])
    assert faults[:2].tolist() == 2 * [2 * [1, 1, 1, 1, 0]]


@pytest.mark.parametrize("compiler", COMPILERS.values(), ids=COMPILERS)
def test_increments_too_small_for_a_float_still_add_up(tmp_path, compiler):
    limits, pairs = (-math.inf, math.inf), [[(1, 0)] * 20_000]
    outputs, _ = firmware(tmp_path, [pi_rules(0, 0.025)], pairs, 512, compiler, limits, 0.001)
    assert outputs[0, -1] == pytest.approx(512.5, abs=1e-4)


@each(RULES[:6])
def test_stored_rules_come_back_the_same(rules):
    assert msgspec.json.decode(msgspec.json.encode(rules), type=RuleBase) == rules
    assert RuleBase.of(rules.kind, rules.law(1, 0, 1), rules.gains) == rules


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"error_peaks": [-1.0, 1.0]}, "3, 5 or 7"),
        ({"error_peaks": [-1.0, 0.2, 1.0]}, "gap"),
        ({"rate_peaks": [-0.2, 0.0, 0.2]}, "gap"),
        ({"rate_peaks": [1.0, 0.0, -1.0]}, "gap"),
        ({"action": [[-1.0] * 3, [0.0] * 3, [2.0] * 3]}, "odd"),
        ({"inference": "mamdani"}, "diagonals"),
        ({"tf": math.nan}, "finite"),
        ({"levels": []}, "levels"),
        ({"levels": [Level(0, 1, 1, 0, 0, 0)]}, "nothing"),
    ],
)
def test_rules_with_a_gap_or_another_flaw_are_rejected(change, complaint):
    with pytest.raises(ExportError, match=complaint):
        replace(pi_rules(1, 1), **change)
