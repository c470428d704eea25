"""Our own board, emulated in real time in a process of its own. Its trace tells the true drive."""

import contextlib
import signal
import subprocess
import sys
import time

RIG_FIELDS = {"safe_range": (-5, 80), "limits": (0, 255), "period": (0.05,)}
"""What the page's form needs for it. It is so slow that a run lasts until it is stopped."""


class Board:
    def __init__(self, process, trace):
        self.port, self._process, self._trace = process.stdout.readline().strip(), process, trace

    @property
    def is_on(self):
        rows = self._trace.read_text().split("\n")[1:-1]
        return bool(rows) and float(rows[-1].split(",")[1]) > 0

    def until(self, is_on, patience=60):
        deadline = time.monotonic() + patience
        while self.is_on != is_on:
            assert time.monotonic() < deadline, f"The drive is not {'on' if is_on else 'off'}"
            time.sleep(0.05)

    def hang(self):
        """It answers nothing, and its drive stays as it is."""
        self._process.send_signal(signal.SIGSTOP)

    def recover(self):
        self._process.send_signal(signal.SIGCONT)

    def fill_in(self, tab):
        tab.go("rig")
        tab.page.select_option("[name=port]", self.port)
        for name, values in RIG_FIELDS.items():
            tab.type(name, *values, form="rig-form")


@contextlib.contextmanager
def emulated_board(folder):
    trace = folder / "trace.csv"
    command = [sys.executable, "-m", "tuner", "rig", "emulate", "--plant", "0.4/(300*s+1)"]
    with subprocess.Popen([*command, "--trace", trace], stdout=subprocess.PIPE, text=True) as rig:
        try:
            yield Board(rig, trace)
        finally:
            rig.kill()
