"""From an elevator's plain CSV files, through the page, to Java that is compiled and run."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect
from support import write_log
from wpimath.controller import ElevatorFeedforward, PIDController

from tuner.ui.examples import EXAMPLES

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("javac"), reason="javac is not installed"),
]

KS, KG, KV, KA, PERIOD = 0.3, 0.6, 5.0, 0.4, 0.02
"""The example's true elevator."""

# Stand-ins for WPILib's classes. Each step is checked against the library's Python build.
LIBRARY = "package edu.wpi.first.math.controller; public class "
SOURCES = {
    "PIDController": LIBRARY
    + """PIDController {
      double p, i, d, h, low, high, sum, last;
      public PIDController(double p, double i, double d, double h) {
        this.p = p; this.i = i; this.d = d; this.h = h;
      }
      public void setIntegratorRange(double low, double high) { this.low = low; this.high = high; }
      public double calculate(double measured, double setpoint) {
        double error = setpoint - measured, rate = (error - last) / h;
        last = error;
        if (i != 0) sum = Math.max(low / i, Math.min(sum + error * h, high / i));
        return p * error + i * sum + d * rate;
      }
    }""",
    "ElevatorFeedforward": LIBRARY
    + """ElevatorFeedforward {
      double s, g, v;
      public ElevatorFeedforward(double s, double g, double v, double a) {
        this.s = s; this.g = g; this.v = v;
      }
      public double calculate(double speed) { return s * Math.signum(speed) + g + v * speed; }
    }""",
    "Robot": """public class Robot {
      public static void main(String[] none) {
        var controller = new frc.robot.ControllerPid();
        var lines = new java.util.Scanner(System.in).useLocale(java.util.Locale.ROOT);
        while (lines.hasNextDouble()) {
          System.out.println(controller.follow(
              lines.nextDouble(), lines.nextDouble(), lines.nextDouble(), lines.nextDouble()));
        }
      }
    }""",
}


def lift(java, folder):
    """Rest for a second, rise by half a metre, and rest. Return the drives and the errors."""
    for name, text in (SOURCES | {"ControllerPid": java}).items():
        (folder / f"{name}.java").write_text(text, "utf-8")
    subprocess.run(["javac", "-d", folder, *folder.glob("*.java")], check=True)

    def numbers(pattern):
        return [float(each) for each in re.search(pattern, java)[1].split(",")]

    pid, (ka,) = PIDController(*numbers(r"Controller\((.*), PERIOD"), PERIOD), numbers("KA = (.*);")
    feedforward = ElevatorFeedforward(*numbers(r"new ElevatorFeedforward\((.*), KA"), ka)
    (low,), (high,) = numbers("LOW = (.*);"), numbers("HIGH = (.*);")
    plan = np.repeat([0, 2, -2, 0], [50, 25, 25, 50])
    aim = pace = height = speed = 0.0
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(["java", "-cp", folder, "Robot"], **pipes) as robot:
        for push in plan:
            print(aim, pace, push, height, file=robot.stdin, flush=True)
            drive = float(robot.stdout.readline())
            ahead = feedforward.calculate(pace) + ka * push
            pid.setIntegratorRange(low - ahead, high - ahead)
            expected = np.clip(ahead + pid.calculate(height, aim), low, high)
            assert drive == pytest.approx(expected, abs=1e-6)
            yield drive, aim - height
            aim += PERIOD * (pace + PERIOD * push / 2)
            pace = round(pace + PERIOD * push, 9)
            for _ in range(20):
                free = speed + PERIOD / 20 * (drive - KG - KV * speed) / KA
                speed = np.sign(free) * max(abs(free) - PERIOD / 20 * KS / KA, 0)
                height += PERIOD / 20 * speed


def test_an_elevators_tests_lead_to_java_that_holds_its_weight(tab, tmp_path):
    tests = json.loads(EXAMPLES["example-sysid.json"].log())
    paths = [
        write_log(tmp_path / f"{name}.csv", np.transpose(rows), "time,voltage,position,velocity")
        for name, rows in tests.items()
        if name.startswith(("slow", "fast"))
    ]
    tab.open(*paths)
    tab.page.click("#log-verdict >> text=Elevator")
    expect(tab.page.locator("#model-rows")).to_contain_text("kG", ignore_case=True)
    tab.go("tune")
    tab.page.select_option("[name=target]", "wpilib")
    tab.type("limits", -12, 12)
    tab.page.check("[name=feedforward]")
    expect(tab.page.locator("#gains")).to_contain_text("kg")

    def run_offered():
        tab.verdict("tune")
        tab.go("take")
        found = np.array([*lift(tab.copied("Copy ControllerPid.java"), tmp_path)]).T
        tab.go("tune")
        return found

    drives, errors = run_offered()
    assert drives[0] == pytest.approx(KG, rel=0.05)
    assert np.abs(errors[:50]).max() == 0 and np.abs(errors).max() < 0.01
    tab.page.locator("#gains").get_by_label("kg").fill("0.7")
    drives, errors = run_offered()
    assert drives[0] == pytest.approx(0.7)
    assert np.abs(errors).max() < 0.01
