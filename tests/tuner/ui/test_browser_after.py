"""The page's fourth step, in a real browser."""

import pytest
from after_logs import Machine, Pid
from support import write_log

import tuner

HEATER = Machine([1.0], [200.0, 54.0, 1.0], 2.0, 0.5, (0, 255), 100.0, 80.0, 0.05, 0.01)

pytestmark = pytest.mark.slow


def logged(path, gains, seed, every=1):
    log = HEATER.log(Pid(*gains, HEATER, every), HEATER.held([1, 0.6], 6), seed)
    return write_log(path, list(log.values()), ",".join(log))


def test_a_new_log_is_set_beside_the_promise_and_can_join_the_first(tab, tmp_path):
    tab.open(logged(tmp_path / "before.csv", (1.2, 0.04, 0, 0, 1, 50), 0))
    tab.go("tune")
    tab.type("limits", 0, 255)
    tab.type("period", 0.5)
    tab.verdict("tune")
    tab.go("take")
    gains = tuner.load(tab.download("design.json", tmp_path)).controller.gains
    tab.go("after")
    assert "drop that log here" in tab.verdict("after")

    def verdict_on(path):
        with tab.page.expect_response("**/api/after"):
            tab.page.set_input_files("#file-after", path)
        return tab.verdict("after")

    assert "10 times the 0.5 s" in verdict_on(logged(tmp_path / "slow.csv", gains, 1, every=10))
    assert "does as promised" in verdict_on(logged(tmp_path / "after.csv", gains, 1))
    assert tab.page.locator("#after-plot .legendtext").all_text_contents() == [
        *("setpoint", "before", "promised", "after")
    ]
    assert "tuner check after.csv" in tab.page.inner_text("#after-command")
    with tab.page.expect_response("**/api/design"):
        tab.page.get_by_role("button", name="Tune on both logs").click()
    assert "Keep your gains" in tab.verdict("tune")
    assert tab.page.text_content("#log-name") == "before.csv, after.csv"
