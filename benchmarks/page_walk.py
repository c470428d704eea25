"""A seeded random walk over two tabs of the page, with an emulated board.

After each move it checks two things. What each tab says of the drive must agree with the board's
own trace. The gains on offer must be those that the command shown gives. It reports the longest
time for which a tab disagreed with the trace, and every case of other gains.
"""

import argparse
import contextlib
import json
import shlex
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from browsing import Tab, chromium, served
from click.testing import CliRunner
from emulated_board import emulated_board

from tuner.cli import main
from tuner.ui.examples import EXAMPLES

LOGS = "example-oven.csv", "example-motor.csv"
GIVE_UP_S = 30


class Walk:
    """Each method that is named in `moves` is one thing that a user, or the board, may do."""

    def __init__(self, browser, address, board, folder, seed):
        self._new_tab = lambda: Tab(browser, address)
        self.board, self.folder, self.rng = board, folder, np.random.default_rng(seed)
        self.tabs, self.owner, self.is_lost = [self._new_tab(), self._new_tab()], None, False
        self.taken, self.lags, self.compared, self.wrong = Counter(), [], 0, []
        self._by_command = {}
        for name in LOGS:
            (folder / name).write_text(EXAMPLES[name].log(), "utf-8")

    def moves(self, tab):
        found = [self.load, self.reload, self.close]
        if tab.page.text_content("#log-name"):
            found += [self.edit, self.edit, self.slide, self.pin] * 2
        if self.is_lost:
            return [*found, self.recover, self.recover, *([self.stop] if self.owner else [])]
        return [*found, *([self.stop, self.lose] * 2 if self.owner else [self.run] * 3)]

    def step(self):
        index = self.rng.integers(2)
        move = self.rng.choice(self.moves(self.tabs[index]))
        move(self.tabs[index])
        self.taken[move.__name__] += 1
        self.lags.append((self._lag(), move.__name__))
        self._compare_gains(self.tabs[index], move.__name__)

    def load(self, tab):
        tab.example(EXAMPLES[self.rng.choice(LOGS)].title)

    def edit(self, tab):
        tab.go("tune")
        gains, which = tab.gains(), self.rng.integers(2)
        typed = f"{gains[which] * self.rng.uniform(0.7, 1.1):.5g}"
        tab.page.locator("#gains input").nth(which).fill(typed)

    def slide(self, tab):
        tab.go("tune")
        tab.verdict("tune")
        tab.page.press("#slider", self.rng.choice(["ArrowLeft", "ArrowRight"]))

    def pin(self, tab):
        tab.go("tune")
        tab.verdict("tune")
        has_pins = tab.page.locator("#pins .pin").count() > 0
        tab.page.locator("#pins >> text=Restore" if has_pins else "#pin").first.click()

    def run(self, tab):
        self.board.fill_in(tab)
        tab.page.click("[data-action=identify]")
        self.board.until(is_on=True)
        self.owner = tab

    def stop(self, tab):
        if tab.page.is_visible("#stop"):  # A run on a lost board may have ended by itself.
            tab.page.keyboard.press("Escape")
        self._ended()

    def reload(self, tab):
        tab.page.reload()
        tab.page.wait_for_selector("nav [aria-current]")
        if tab is self.owner:
            self._ended()

    def close(self, tab):
        tab.page.context.close()
        self.wrong += tab.faults
        self.tabs[self.tabs.index(tab)] = self._new_tab()
        if tab is self.owner:
            self._ended()

    def lose(self, _):
        self.board.hang()
        self.is_lost = True

    def recover(self, tab):
        """The user stops the run, sees to the board, and then says so."""
        self.stop(tab)
        tab.page.wait_for_selector("#stop", state="hidden")
        self.board.recover()
        self.board.until(is_on=False)
        self.is_lost = False
        tab.page.click("text=I have checked that it is off")

    def _ended(self):
        self.owner = None
        if not self.is_lost:
            self.board.until(is_on=False)

    def _agrees(self, tab):
        said = tab.page.inner_text("header")
        warns = "may be on" in said or "not confirmed off" in said
        return warns == self.board.is_on and not (warns and "The drive is off" in said)

    def _lag(self):
        """Return the seconds from the end of a move until both tabs agree with the trace."""
        began = time.monotonic()
        while not all(map(self._agrees, self.tabs)) and time.monotonic() - began < GIVE_UP_S:
            time.sleep(0.02)
        return time.monotonic() - began

    def _compare_gains(self, tab, move):
        if not tab.page.text_content("#log-name"):
            return
        tab.go("tune")
        shown = tab.gains()
        tab.go("take")
        command = tab.page.inner_text("#command pre")
        if command not in self._by_command:
            with contextlib.chdir(self.folder):
                printed = CliRunner().invoke(main, [*shlex.split(command)[1:], "--json"]).stdout
            self._by_command[command] = json.loads(printed)["controller"]
        expected = [self._by_command[command][name] for name in ("kp", "ki", "kd")]
        offered = [shown]
        if tab.page.locator("#paste pre").count():
            stored = json.loads(tab.download("design.json", self.folder).read_text("utf-8"))
            offered.append([stored["controller"][name] for name in ("kp", "ki", "kd")])
        self.compared += 1
        if not np.allclose(offered, expected, rtol=1e-4, atol=0):
            self.wrong.append(f"After {move}: {offered}, but {command} gives {expected}")


def walked(browser, folder, seed, steps):
    with (
        emulated_board(folder) as board,
        served("--port", board.port, "--out", folder / "rig") as (address, _),
    ):
        walk = Walk(browser, address, board, folder, seed)
        for _ in range(steps):
            walk.step()
        for tab in walk.tabs:
            tab.page.context.close()
            walk.wrong += tab.faults
        return walk


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--steps", type=int, default=40)
    arguments = parser.parse_args()
    with chromium() as browser:
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as folder:
                walk = walked(browser, Path(folder), seed, arguments.steps)
            lag, after = max(walk.lags)
            print(f"Seed {seed}: {dict(walk.taken)}")
            print(f"  longest disagreement on the drive: {lag:.2f} s, after {after}")
            print(f"  gains compared: {walk.compared}, faults: {len(walk.wrong)}", *walk.wrong)
