"""The page in Chromium, warm: milliseconds from an input to the frame that shows its answer."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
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


def timed(tab, selector, value, event="input"):
    return tab.page.evaluate("given => timed(...given)", [selector, str(value), event])


def tuning(tab, example, moves, rng):
    """The slider's stops are tuned ahead while the page is idle, so it is timed both ways."""
    tab.go("log")
    tab.page.click(f"text={example}")
    tab.page.click("text=Tune →")
    kp, *_ = tab.gains()
    end = float(tab.page.get_attribute("[name=to]", "placeholder"))
    tab.page.wait_for_selector("#slider[data-ready]")
    stops = np.resize(rng.permutation(14), moves)
    found = {"slider, tuned ahead": [timed(tab, "#slider", stop) for stop in stops]}
    found["slider, not yet tuned"] = []
    for stop in stops:
        timed(tab, "[name=to]", end * rng.uniform(0.8, 1), "change")
        found["slider, not yet tuned"].append(timed(tab, "#slider", stop))
    timed(tab, "#slider", 5)
    timed(tab, "#gains input", kp)
    edits = kp * rng.uniform(0.5, 1.5, moves)
    return found | {"edited gain": [timed(tab, "#gains input", gain) for gain in edits]}


def zooming(tab, rows, moves, rng):
    time, drive = np.arange(rows) / 100, np.repeat(rng.integers(0, 100, 20), rows // 20)
    output = scipy.signal.lfilter([0, 1e-4], [1, 2e-4 - 1], drive) + rng.normal(20, 0.1, rows)
    with tempfile.TemporaryDirectory() as folder:
        path, table = Path(folder) / "long.csv", np.transpose([time, drive, output])
        np.savetxt(path, table, "%.2f", ",", header="time (s),pwm,temperature", comments="")
        tab.open(path)
    tab.page.wait_for_selector("#tune-verdict:not([aria-busy])", state="attached")
    widths = time[-1] * 10 ** rng.uniform(-4, 0, moves)
    starts = rng.uniform(0, time[-1] - widths)
    views = np.transpose([starts, starts + widths]).tolist()
    coarse, detailed = zip(*(tab.page.evaluate("v => zoomed(v)", v) for v in views), strict=True)
    return {"zoom, first frame": coarse, "zoom, in full detail": detailed}


def measure(moves, rows):
    rng, found = np.random.default_rng(0), {}
    with served() as (address, _), chromium() as browser:
        tab = Tab(browser, address)
        tab.page.evaluate(HELPERS)
        for example in ("A small oven", "A motor's speed"):
            found |= {f"{example}: {k}": v for k, v in tuning(tab, example, moves, rng).items()}
        found |= {f"{rows:,} rows: {k}": v for k, v in zooming(tab, rows, moves, rng).items()}
    return {name: np.percentile(times, [50, 90]).round().tolist() for name, times in found.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--moves", type=int, default=28)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--json", action="store_true")
    arguments = parser.parse_args()
    figures = measure(arguments.moves, arguments.rows)
    lines = [f"{'':42} median    90%"]
    lines += [f"{name:42} {median:6.0f} {high:6.0f}" for name, (median, high) in figures.items()]
    print(json.dumps(figures) if arguments.json else "\n".join(lines))
