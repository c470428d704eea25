"""Every number of a feedforward that is exported is in the loop that judges it."""

import functools

import machines
import numpy as np
import pytest
from compiled import Header
from msgspec.structs import replace
from support import export_codes

import tuner
from firmware_bridge.export.target import Handover
from tuner.designs.base.lookup import baseline, structure_of
from tuner.designs.evaluation.metrics import measure
from tuner.designs.request.specify import specify
from tuner.designs.solving.edit import edit
from tuner.errors import InfeasibleError
from tuner.exports.exporter import Exporter

pytestmark = pytest.mark.slow

ROBOT = {"period": 0.02, "limits": (-12, 12), "feedforward": True}
TRUE_LIFT = {"parameters": {"ks": 0.25, "kv": 6, "ka": 0.35, "kg": 0.55}, "from_": 0, "to": 1}
JOBS = {
    "elevator": ("elevator", ROBOT | TRUE_LIFT),
    "arm": ("arm", ROBOT | {"parameters": {"kg": 2.5}, "from_": -0.5, "to": 1}),
    "speed": ("2*exp(-0.02*s)/(0.5*s+1)", ROBOT),
    "dryer": (
        "2*exp(-2*s)/(20*s+1), -exp(-5*s)/(30*s+1)",
        {"period": 0.2, "limits": (0, 100), "feedforward": True},
    ),
}


@functools.cache
def tuned(name):
    return tuner.tune(JOBS[name][0], **JOBS[name][1])


def edited(name, **values):
    controller = tuned(name).controller
    return replace(
        tuned(name), controller=replace(controller, parameters=controller.parameters | values)
    )


@pytest.mark.parametrize("name", JOBS)
def test_a_design_that_nobody_edited_is_exported_as_it_is(name):
    design = tuned(name)
    assert "edited" not in export_codes(design)
    shape = {key: value for key, value in design.requirements.shape.items() if key != "friction"}
    released = replace(design, requirements=replace(design.requirements, shape=shape))
    assert "edited" not in export_codes(released)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        *(("elevator", {key: 11.0}) for key in ("kg", "ks", "ka")),
        ("elevator", {"kv": 30.0}),
        ("elevator", {"kg": -5.0}),
        *(("arm", each) for each in ({"kg": 11.0}, {"horizontal": 3.0}, {"radians": 57.0})),
        ("speed", {"kv": 4.0}),
        ("dryer", {"kf_1": -5.0}),
    ],
    ids=str,
)
def test_an_edit_that_spoils_the_feedforward_is_not_exported(name, change):
    with pytest.raises(InfeasibleError, match="wrong feedforward"):
        tuner.export(edited(name, **change))


def test_a_wrong_weight_strays_in_the_figures_as_its_header_does_on_the_true_lift():
    design, lift = edited("elevator", kg=11.0), machines.Mechanism("elevator", 0)
    problem, values = baseline(design)
    handover = Handover(problem.law, tuple(values.tolist()), 0.0, "controller", ())
    header = Header(Exporter.of(structure_of(design)).files(design, handover)["controller.h"])
    header.start(0.0)
    lift.rest(0.0)
    heights = [lift.advance(header([0, 0, 0], lift.read())) or lift.position for _ in range(100)]
    checked = tuner.check("elevator", design=design, **TRUE_LIFT)
    assert tuner.verdict(checked).grade == "unsafe"
    for metrics in (measure(problem, values), checked.metrics):
        assert metrics.tracking_error == pytest.approx(np.max(heights), rel=0.25)
        assert metrics.tracking_error > 10 * design.metrics.tracking_error


@pytest.mark.parametrize(("kg", "grade"), [(0.56, "good"), (11.0, "unsafe")])
def test_a_weight_that_is_typed_on_the_page_is_judged(kg, grade):
    task = specify(JOBS["elevator"][0], **JOBS["elevator"][1])
    typed = edited("elevator", kg=kg).controller.parameters.values()
    assert tuner.verdict(edit(task, tuned("elevator"), list(typed)).design).grade == grade
