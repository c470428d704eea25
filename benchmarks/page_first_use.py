"""Seconds from starting `tuner ui` to gains on the clipboard, by the page's own prompts alone.

A first run has an empty NUMBA_CACHE_DIR. The clicks take no time, as a person's would.
"""

import os
import tempfile
import time
from pathlib import Path

from browsing import Tab, chromium, served

from tuner.ui.examples import EXAMPLES

LOGS = {"printer": "klippy.log", "robot": "sysid.json", "plain CSV": "oven.csv"}


def seconds_to_gains(browser, path):
    began = time.perf_counter()
    with served() as (address, _):
        tab = Tab(browser, address)
        tab.open(path)
        tab.page.click("text=Tune →")
        if "Give the" in tab.verdict("tune"):
            tab.type("limits", 0, 255)
            tab.verdict("tune")
        tab.page.click("text=Take it away →")
        tab.page.click("#paste .primary")
        assert tab.page.evaluate("navigator.clipboard.readText()")
        tab.page.context.close()
    return time.perf_counter() - began


if __name__ == "__main__":
    print(f"{'':10} first run  later")
    with chromium() as browser:
        for kind, name in LOGS.items():
            with tempfile.TemporaryDirectory() as folder:
                os.environ["NUMBA_CACHE_DIR"] = folder
                (path := Path(folder) / name).write_text(EXAMPLES[f"example-{name}"].log(), "utf-8")
                first, later = (seconds_to_gains(browser, path) for _ in range(2))
            print(f"{kind:10} {first:9.0f} {later:6.0f}", flush=True)
