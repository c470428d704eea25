from pathlib import Path

import control
import numpy as np
import pytest
from matplotlib.figure import Figure
from msgspec.structs import replace

import tuner

SAMPLES = Path(__file__).parents[1] / "samples"
PLANT = control.tf([1], [1, 3, 3, 1])


@pytest.mark.parametrize(
    ("options", "states"),
    [({}, 3), ({"controller": "p"}, 0), ({"controller": "pi", "target": "simplefoc"}, 2)],
)
def test_the_loop_closed_in_python_control_gives_the_responses_arrays(options, states):
    design = tuner.tune(PLANT, delay=0.2, period=0.1, **options)
    controller, z = design.to_control(), control.tf([1, 0], [1], 0.1)
    plant = control.ss(
        control.ss(PLANT).sample(0.1) * control.ss(z**-2), inputs="u", outputs="measured"
    )
    parts = [plant, controller, control.summing_junction(["output", "load"], "u", dt=0.1)]
    loop = control.interconnect(parts, inputs=["setpoint", "load"], outputs=["measured", "output"])
    assert (controller.dt, controller.nstates) == (0.1, states)
    for column, goal in enumerate(("setpoint", "load")):
        time, _, measured, output = design.response(goal)
        expected = control.step_response(loop, time, input=column, squeeze=True).outputs
        assert np.array([measured, output]) == pytest.approx(expected, abs=1e-9)


def test_fuzzy_rules_are_linearised_as_they_answer_the_smallest_signals():
    design = tuner.load(SAMPLES / "design-fuzzy-format-1.json")
    rules, level = (
        design.fuzzy.rules,
        design.cases[len(design.cases) // 2].setpoint if design.cases else 0,
    )
    law, outputs = rules.law(design.controller.period, -np.inf, np.inf), []
    state, signals = (
        law.start(rules.gains, level, 0.0),
        np.random.default_rng(0).normal(0, 1e-7, (2, 30)),
    )
    for setpoint, measured in level + signals.T:
        output, state = law.step(rules.gains, state, setpoint, measured)
        outputs.append(output)
    linear = control.forced_response(design.to_control(), inputs=signals, squeeze=True).outputs
    assert linear == pytest.approx(np.array(outputs), abs=1e-4 * np.ptp(outputs))
    assert design.response("load").measured.tolist() == next(
        each.measured for each in design.responses if each.goal == "load"
    )
    with pytest.raises(ValueError, match="setpoint, load"):
        design.response("profile")


def test_plots_go_onto_the_axes_that_are_given():
    model, design = (tuner.load(SAMPLES / f"{kind}-format-1.json") for kind in ("model", "design"))
    left, *right = Figure().subplots(1, 3)
    assert model.plot(left) is left and design.plot(ax=right) is right
    assert left.lines[1].get_ydata().tolist() == model.records[0].model
    drawn = [axes.lines[0].get_ydata().tolist() for axes in right]
    assert drawn == [series.tolist() for series in design.response()[2:]]


def test_a_result_shows_as_a_short_summary_and_keeps_text_as_text():
    model, design = (tuner.load(SAMPLES / f"{kind}-format-1.json") for kind in ("model", "design"))
    assert f"kp {design.controller.kp:.4g}" in repr(design) and len(repr(design)) < 1500
    assert repr(model).startswith("Model ") and model.structure in repr(model)
    page = replace(design, warnings=["<script>"])._repr_html_()
    assert page.startswith("<table>") and "&lt;script&gt;" in page and "<script" not in page
