"""The benchmarks' hand-style PIDs, which set the rivals' times, agree with python-control."""

import importlib
from pathlib import Path

import control
import numpy as np
import pytest

PERIOD = 0.01
MOTOR = [[0, 1], [0, -5]], [0, 20], [[1, 0]]


@pytest.fixture
def loops(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    return importlib.import_module("hand_loops")


def test_ms_is_python_controls(loops):
    pid, z = loops.Pid(6, 8, 0.4, 0.02, PERIOD, -np.inf, np.inf), control.tf([1, 0], 1, PERIOD)
    law = pid.kp + pid.ki * PERIOD * z / (z - 1)
    law += pid.kd * (z - 1) / ((pid.tf + PERIOD) * z - pid.tf)
    loop = law * control.c2d(control.tf(20, [1, 5, 0]), PERIOD) / z
    expected = np.abs(1 / (1 + loop(np.exp(1j * np.linspace(0.01, np.pi, 5000))))).max()
    plant = loops.Sampled.held(*MOTOR, PERIOD).late()
    assert plant.closed(pid, 0)[1] == pytest.approx(expected, rel=0.01)
    assert plant.closed(pid._replace(kp=100), 0)[1] == np.inf


def test_the_law_is_its_linear_form(loops):
    pid = loops.Pid(6, 8, 0.4, 0.02, PERIOD, -np.inf, np.inf)
    plant, law = loops.Sampled.held(*MOTOR, PERIOD), loops.Cascade([pid])
    state, outputs = np.zeros(2), []
    for _ in range(200):
        outputs.append(plant.c @ state)
        state = plant.a @ state + plant.b * law([1.0], outputs[-1])[0]
    np.testing.assert_allclose(outputs, plant.closed(pid, 0)[0].step(200), atol=1e-9)
