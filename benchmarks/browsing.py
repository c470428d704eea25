"""`tuner ui` in a process of its own, and Chromium on its page."""

import contextlib
import shutil
import subprocess
import sys

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
PATIENCE_MS = 120_000
"""Long enough for a first compile on a busy machine."""


@contextlib.contextmanager
def served(*arguments, folder=None):
    """The page's address, and the process."""
    command = [sys.executable, "-m", "tuner", "ui", "--no-browser", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, cwd=folder) as process:
        try:
            yield process.stdout.readline().split()[-1], process
        finally:
            process.kill()


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import expect, sync_playwright

    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


class Tab:
    """What a user does on the page. `faults` gathers script errors and requests to elsewhere."""

    def __init__(self, browser, address, width=1366, height=850, **looks):
        context = browser.new_context(viewport={"width": width, "height": height}, **looks)
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        self.page, self.faults = context.new_page(), []
        self.page.set_default_timeout(PATIENCE_MS)
        self.page.on("pageerror", lambda error: self.faults.append(error.stack))
        own = address, "blob:", "data:"
        self.page.on("request", lambda r: r.url.startswith(own) or self.faults.append(r.url))
        self.page.goto(address)
        self.page.wait_for_selector("nav [aria-current]")

    def open(self, *paths):
        with self.page.expect_response("**/api/log"):
            self.page.set_input_files("#file", paths)
        return self.verdict("log")

    def go(self, step):
        self.page.click(f"nav [data-step={step}]")

    def verdict(self, step):
        """Its text, once the step has an answer."""
        return self.page.inner_text(f"#{step}-verdict:not([aria-busy]) .verdict")

    def type(self, name, *values, form="tuning"):
        fields = self.page.locator(f"#{form} [name={name}]")
        fields.first.evaluate("field => field.closest('details')?.setAttribute('open', '')")
        for index, value in enumerate(values):
            fields.nth(index).fill(str(value))
        self.page.keyboard.press("Tab")

    def gains(self):
        self.verdict("tune")
        return [float(field.input_value()) for field in self.page.locator("#gains input").all()]

    def example(self, title):
        """Open a simulated example, and go to its gains."""
        self.go("log")
        with self.page.expect_response("**/api/model"):
            self.page.click(f"#examples >> text={title}")
        self.go("tune")
        return self.verdict("tune")

    def copied(self, label):
        self.page.get_by_role("button", name=label).click()
        return self.page.evaluate("navigator.clipboard.readText()")

    def download(self, label, folder):
        with self.page.expect_download() as waiting:
            self.page.get_by_role("button", name=label).click()
        waiting.value.save_as(path := folder / waiting.value.suggested_filename)
        return path
