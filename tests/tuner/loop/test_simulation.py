import os
import platform
import re
import subprocess
import sys

import control
import numpy as np
import pytest

from firmware_bridge.laws.pid import Pid
from plants.interop import from_control
from plants.sampling import sample
from tuner.loop.simulation import MAX_ROWS, Loop, Stimulus

PERIOD, LOW, HIGH = 0.05, -1.0, 1.4


def python_control_loop(system, delay, gains, setpoint, load, steps):
    """The law as the design states it, round python-control's own sampling of the plant."""
    kp, ki, kd, tf, b, tt = gains

    def law(state, y):
        integral, derivative, previous = state
        derivative = (tf * derivative - kd * (y - previous)) / (tf + PERIOD)
        v = kp * (b * setpoint - y) + integral + derivative
        u = np.clip(v, LOW, HIGH)
        if ki:
            integral += ki * PERIOD * (setpoint - y) + min(1, PERIOD / tt) * (u - v)
        return u, [integral, derivative, y]

    controller = control.nlsys(
        lambda t, x, y, _: law(x, y[0])[1],
        lambda t, x, y, _: law(x, y[0])[0] + load,
        inputs="y",
        outputs="u",
        states=3,
        dt=PERIOD,
    )
    plant = control.ss(system).sample(PERIOD) * control.ss(
        control.tf([1], [1] + [0] * delay, PERIOD)
    )
    plant = control.ss(plant, inputs="u", outputs="y")
    loop = control.interconnect([plant, controller], inplist=[], outlist=["y", "u"])
    measured, drive = control.input_output_response(loop, np.arange(steps) * PERIOD).outputs
    return measured, drive - load


@pytest.mark.parametrize(
    ("den", "delay", "gains"),
    [
        ([1, 3, 3, 1], 10, (2.0, 0.6, 1.0, 0.08, 0.8, 1.0)),
        ([1, 1], 0, (4.0, 5.0, 0.0, 0.0, 1.0, 0.01)),
        ([1, 1, 0], 1, (3.0, 0.0, 1.5, 0.05, 1.0, 1.0)),
        ([1, -0.5], 3, (3.0, 1.0, 0.1, 0.02, 0.7, 2.0)),
    ],
)
def test_kernel_equals_python_control_through_saturation(den, delay, gains):
    system, scenario = control.tf([1], den), Stimulus(1.0, -0.2, 0.0)
    loop = Loop.linear(Pid(PERIOD, LOW, HIGH), sample(from_control(system, delay * PERIOD), PERIOD))
    (trace,), (_, (counted,)) = loop.traces(np.array([gains]), scenario, 300)
    measured, output = python_control_loop(system, delay, gains, 1.0, -0.2, 300)
    assert np.isclose(output, HIGH).any()
    assert trace.measured == pytest.approx(measured, abs=1e-9)
    assert trace.output == pytest.approx(output, abs=1e-9)
    assert counted == pytest.approx(np.abs(1 - measured).sum(), abs=1e-8)


@pytest.fixture
def loop():
    return Loop.linear(
        Pid(PERIOD, -9.0, 9.0), sample(from_control(control.tf([2], [1, 1]), 0.33), PERIOD)
    )


def iae(loop, gains, stimulus, steps):
    return PERIOD * loop.totals(gains, stimulus, steps).sum(axis=0)


def test_a_candidate_costs_the_same_in_any_batch(loop):
    gains = np.random.default_rng(0).uniform(0.05, 1, (77, 6))
    together = iae(loop, gains, Stimulus(1.0, 0.0, 0.5), 200)
    assert together.tolist() == [
        iae(loop, row[None], Stimulus(1.0, 0.0, 0.5), 200)[0] for row in gains
    ]


@pytest.mark.parametrize("scenario", [Stimulus(0.0, 1.0, -1.0), Stimulus(3.0, 0.0, 1.5)])
def test_a_short_horizon_does_not_flatter_a_slow_candidate(loop, scenario):
    slow = np.array([[0.3, 0.01, 0.0, 0.0, 0.5, 30.0]])
    assert iae(loop, slow, scenario, 50) == pytest.approx(
        PERIOD * loop.totals(slow, scenario, 100_000)[1]
    )


def test_a_long_response_is_sketched_in_bounded_memory(loop):
    gains, scenario, steps = (
        np.array([0.3, 1e-3, 0.0, 0.0, 1.0, 30.0]),
        Stimulus(1.0, 0.0, 0.5),
        200_001,
    )
    sketch, whole = loop.sketch(gains, scenario, steps), loop.trace(gains, scenario, steps)
    assert len(sketch.error) <= MAX_ROWS
    assert np.array_equal(sketch.trace, np.array(whole)[:, :: sketch.stride])
    assert sketch.counted == pytest.approx(PERIOD * np.abs(1 - whole.measured).sum())


ASSEMBLY = """
import numpy as np
from firmware_bridge.laws.pid import Pid
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop import feedback, robustness, simulation
law, plant, gains = Pid(0.1, -1.0, 1.0), parse_plant("exp(-s)/(s+1)^3"), np.ones((1, 6))
simulation.Loop.linear(law, sample(plant, 0.1)).totals(gains, simulation.Stimulus(1.0, 0.0, 1.0), 5)
robustness.Robustness(plant, 0.1, False).ms(feedback.feedback(law, gains))
print(*(next(iter(m.kernel.inspect_asm().values())) for m in (simulation, robustness)), sep="@@@")
"""


FUZZY_ASSEMBLY = """
import numpy as np
from firmware_bridge.fuzzy.rule_base import fuzzy_law
from plants.expression import parse_plant
from plants.sampling import sample
from tuner.loop import simulation
plant = sample(parse_plant("exp(-s)/(s+1)^3"), 0.1)
for inference, sets, count in (("sugeno", 7, 71), ("mamdani", 5, 29)):
    law = fuzzy_law(0.1, -1.0, 1.0, "pid", inference, (0, 1, 2), sets)
    loop = simulation.Loop.linear(law, plant)
    loop.totals(np.ones((1, count)), simulation.Stimulus(1.0, 0.0, 1.0), 5)
print(*simulation.kernel.inspect_asm().values(), sep="@@@")
"""


@pytest.mark.parametrize(
    ("script", "least"), [(ASSEMBLY, 15), (FUZZY_ASSEMBLY, 100)], ids=["pid", "fuzzy"]
)
@pytest.mark.slow
def test_the_kernels_are_vectorised(tmp_path, script, least):
    packed = {"x86_64": r"\bv?(fn?m(add|sub)\d+|mul)pd\b", "aarch64": r"\bfm(la|ul)\s+v\d+\.2d"}
    if platform.machine() not in packed:
        pytest.skip("This test knows the vector instructions of x86-64 and AArch64 only.")
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(tmp_path)}  # Cached code shows no assembly.
    output = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    for assembly in output.split("@@@"):
        wide = [
            line for line in assembly.splitlines() if "xmm" not in line or "ymm" not in assembly
        ]
        assert len(re.findall(packed[platform.machine()], "\n".join(wide))) >= least
