"""The page in Chromium, warm: milliseconds from an input to the frame that shows its answer.

Other work on the machine stretches those. So it also gives the mean CPU time of the server and of
the page's own thread.
"""

import argparse
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np
import psutil
import scipy.signal
from browsing import Tab, chromium, served

HELPERS = """() => {
  const painted = () => new Promise(done => requestAnimationFrame(() => setTimeout(done)));
  const answered = () => new Promise(done => {
    const check = () => document.getElementById("tune-verdict").ariaBusy || done();
    document.addEventListener("design", check);
  });
  window.timed = async (selector, value, event) => {
    const field = document.querySelector(selector), began = performance.now(), answer = answered();
    field.value = value;
    field.dispatchEvent(new Event(event, {bubbles: true}));
    await answer;
    await painted();
    return performance.now() - began;
  };
  window.zoomed = async range => {
    const plot = document.getElementById("log-plot"), began = performance.now();
    const detail = new Promise(done => plot.addEventListener("drawn", done, {once: true}));
    await Plotly.relayout(plot, {"xaxis.range": range});
    await painted();
    const coarse = performance.now() - began;
    await detail;
    await painted();
    return [coarse, performance.now() - began];
  };
}"""


class Stopwatch:
    """`found` has a list of elapsed and CPU times under each name."""

    def __init__(self, tab, server):
        self.page, self.found, self._server = (
            tab.page,
            defaultdict(list),
            psutil.Process(server.pid),
        )
        self.page.evaluate(HELPERS)
        self._browser = self.page.context.new_cdp_session(self.page)
        self._browser.send("Performance.enable", {"timeDomain": "threadTicks"})

    def _cpu(self):
        metrics = self._browser.send("Performance.getMetrics")["metrics"]
        (tasks,) = (each["value"] for each in metrics if each["name"] == "TaskDuration")
        return 1000 * (tasks + sum(self._server.cpu_times()[:2]))

    def set(self, name, selector, value, event="input"):
        before = self._cpu()
        elapsed = self.page.evaluate("given => timed(...given)", [selector, str(value), event])
        self.found[name].append((elapsed, self._cpu() - before))

    def zoom(self, view):
        before = self._cpu()
        coarse, detailed = self.page.evaluate("view => zoomed(view)", view)
        self.found["zoom: first frame"].append((coarse, np.nan))
        self.found["zoom: full detail"].append((detailed, self._cpu() - before))


def tuning(tab, watch, example, moves, rng):
    """The slider's stops are tuned ahead while the page is idle, so it is timed both ways."""
    tab.go("log")
    tab.page.click(f"text={example}")
    tab.page.click("text=Tune →")
    kp, *_ = tab.gains()
    end = float(tab.page.get_attribute("[name=to]", "placeholder"))
    tab.page.wait_for_selector("#slider[data-ready]")
    stops = np.resize(rng.permutation(14), moves)
    for stop in stops:
        watch.set(f"{example}: slider, tuned ahead", "#slider", stop)
    for stop in stops:
        watch.set(
            f"{example}: another move typed", "[name=to]", end * rng.uniform(0.8, 1), "change"
        )
        watch.set(f"{example}: slider, not yet tuned", "#slider", stop)
    watch.set(f"{example}: slider, not yet tuned", "#slider", 5)
    for gain in kp * rng.uniform(0.5, 1.5, moves):
        watch.set(f"{example}: edited gain", "#gains input", gain)


def zooming(tab, watch, rows, moves, rng):
    time, drive = np.arange(rows) / 100, np.repeat(rng.integers(0, 100, 20), rows // 20)
    output = scipy.signal.lfilter([0, 1e-4], [1, 2e-4 - 1], drive) + rng.normal(20, 0.1, rows)
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder) / "long.csv", np.transpose([time, drive, output])
        np.savetxt(path, table, "%.2f", ",", header="time (s),pwm,temperature", comments="")
        tab.open(path)
    tab.page.wait_for_selector("#tune-verdict:not([aria-busy])", state="attached")
    widths = time[-1] * 10 ** rng.uniform(-4, 0, moves)
    starts = rng.uniform(0, time[-1] - widths)
    for view in np.transpose([starts, starts + widths]).tolist():
        watch.zoom(view)


def measure(moves, rows):
    rng = np.random.default_rng(0)
    with served() as (address, server), chromium() as browser:
        watch = Stopwatch(tab := Tab(browser, address), server)
        for example in ("A small oven", "A motor's speed"):
            tuning(tab, watch, example, moves, rng)
        zooming(tab, watch, rows, moves, rng)
    return {
        name: [*np.percentile(elapsed, [50, 90]).round().tolist(), float(cpu.mean().round())]
        for name, times in watch.found.items()
        for elapsed, cpu in [np.transpose(times)]
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=28)
    parser.add_argument("--rows", type=int, default=1_000_000)
    arguments = parser.parse_args()
    figures = measure(arguments.moves, arguments.rows)
    print(f"{'':42} median    90%    CPU")
    for name, row in figures.items():
        print(f"{name:42}", *(f"{each:6.0f}" for each in row))
