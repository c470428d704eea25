"""Machines in simulators that others wrote, each behind a sensor and a drive.

They need `pip install ".[simulators]"`: tclab, gym-electric-motor and MuJoCo. Each machine has
`reset()`, `advance(drive)` for one period, `read()` for its sensor, and `true()` without its flaws.
One that `holds_still` at its setpoint can stick there, and has `free()`.
"""

import contextlib
import io
import math
import random

import numpy as np


class TcLab:
    """One heater of tclab's TCLabModel, with that model's own noise and steps."""

    simulator, period, limits = "tclab", 1.0, (0, 100)
    holds_still = False

    def __init__(self, number):
        self._heater, self._sensor = f"Q{number}", f"T{number}"

    def reset(self):
        import tclab

        random.seed(0)
        with contextlib.redirect_stdout(io.StringIO()):
            self._lab = tclab.TCLabModel(synced=False)
        self._time = self._lab.tlast = 0.0

    def advance(self, drive):
        getattr(self._lab, self._heater)(drive)
        self._time += self.period
        self._lab.update(self._time)

    def read(self):
        return getattr(self._lab, self._sensor)

    def true(self):
        """Its converter rounds down, by half a step of 0.3223 °C on average."""
        return getattr(self._lab, f"_{self._sensor}") - 0.3223 / 2


class DcDrive:
    """A DC motor of gym-electric-motor. The duty takes effect one period after it is set."""

    simulator = "gym-electric-motor"
    holds_still = False

    def __init__(self, name, signal, period, limits, noise, **parts):
        self._name, self._signal, self._noise, self._parts = name, signal, noise, parts
        self.period, self.limits = period, limits

    def reset(self):
        import gym_electric_motor

        made = gym_electric_motor.make(
            self._name, tau=self.period, visualization=(), constraints=(), **self._parts
        )
        self._system, self._rng = made.unwrapped.physical_system, np.random.default_rng(0)
        self._state, self._duty = self._system.reset(), 0.0

    def advance(self, drive):
        self._state, self._duty = self._system.simulate([self._duty]), drive

    def read(self):
        return self.true() + self._rng.normal(0, self._noise)

    def true(self):
        return (self._state * self._system.limits)[self._system.state_names.index(self._signal)]


class Joint:
    """A motor on the first hinge of a MuJoCo model, driven by PWM and read by an encoder.

    The output is in degrees, or with `speed` in degrees a second, from the counts in one period.
    With `reads_load`, the encoder is on the last body.
    """

    simulator, limits = "MuJoCo", (-255, 255)
    _STEP = 0.0005

    def __init__(
        self,
        bodies,
        torque,
        period,
        counts=4096,
        dead_band=0,
        speed=False,
        gravity=0,
        reads_load=False,
    ):
        self._xml = f"""
        <mujoco>
          <option timestep="{self._STEP}" gravity="0 0 {-gravity}" integrator="implicitfast"/>
          <worldbody>{bodies}</worldbody>
          <actuator>
            <general joint="motor" dyntype="filterexact" dynprm="0.002" gear="{torque}"/>
          </actuator>
        </mujoco>"""
        self.period, self._count, self._reads_load = period, 360 / counts, reads_load
        self._dead_band, self._is_speed = dead_band, speed
        self.holds_still = not speed

    def reset(self):
        import mujoco

        self._model = mujoco.MjModel.from_xml_string(self._xml)
        self._data, self._before, self._step = mujoco.MjData(self._model), 0.0, mujoco.mj_step
        self._ignored = self._dead_band

    def advance(self, drive):
        self._before = self._encoder()
        size = max(abs(drive) - self._ignored, 0) / (255 - self._dead_band)
        self._data.ctrl[0] = math.copysign(size, drive)
        self._step(self._model, self._data, round(self.period / self._STEP))

    def read(self):
        now = self._encoder()
        return (now - self._before) / self.period if self._is_speed else now

    def true(self):
        return self._sensed(self._data.qvel if self._is_speed else self._data.qpos)

    def free(self):
        """Until the next reset, it answers a small drive as it does in motion: nothing sticks."""
        self._model.dof_frictionloss[:], self._ignored = 0, 0

    def _sensed(self, by_joint):
        return math.degrees(by_joint.sum() if self._reads_load else by_joint[0])

    def _encoder(self):
        return self._count * round(self._sensed(self._data.qpos) / self._count)


def body(joint, inertia, inner="", mass=0.1, reach=0.0):
    """A MuJoCo body on a hinge with these attributes. Its mass hangs `reach` below the hinge."""
    return (
        f'<body><joint axis="0 1 0" {joint}/><inertial pos="0 0 {-reach}" mass="{mass}" '
        f'diaginertia="{inertia} {inertia} {inertia}"/>{inner}</body>'
    )
