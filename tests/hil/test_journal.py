import shutil
from pathlib import Path

import pytest

from hil.errors import JournalError
from hil.journal import Journal
from hil.runs import Plan

SAMPLE = Path(__file__).parents[1] / "samples" / "journal-format-1.jsonl"
SETTINGS = {"command": "tune", "period": 0.5, "limits": (0.0, 255.0)}


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(SAMPLE, tmp_path / "journal.jsonl"))


def test_the_frozen_sample_opens_whole(path):
    identified, finished, stopped = Journal(path, SETTINGS).earlier
    assert (identified.gains, identified.outputs) == (None, [0, 64, 64])
    assert (finished.number, finished.plan, finished.first) == (3, Plan(5, -20, 1, 1), 1)
    assert (finished.gains, finished.readings) == ((8, 0.7, 20, 0.25, 0.5, 5), [40, 41.5, 44.25])
    assert (stopped.status, stopped.reason) == ("stopped", "its oscillation was growing")


def test_a_line_cut_anywhere_loses_only_itself(path):
    whole = SAMPLE.read_bytes()
    for cut in range(0, len(whole), 7):
        path.write_bytes(whole[:cut])
        journal = Journal(path, SETTINGS)
        complete = whole[:cut].rpartition(b"\n")[0]
        assert len(journal.earlier) == complete.count(b'"finished"') + complete.count(b'"stopped"')
        journal.started(None)
        assert Journal(path, SETTINGS).earlier == journal.earlier


def test_another_runs_journal_is_kept_aside(path):
    assert Journal(path, {**SETTINGS, "period": 1}).earlier == []
    assert path.with_suffix(".1.jsonl").read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize(
    ("old", "new", "cause"), [(b'"format":1', b'"format":2', "Upgrade"), (b"41.5", b"4x", "Line 7")]
)
def test_a_journal_that_cannot_be_read_is_left_alone(path, old, new, cause):
    path.write_bytes(damaged := SAMPLE.read_bytes().replace(old, new))
    with pytest.raises(JournalError, match=cause):
        Journal(path, SETTINGS)
    assert path.read_bytes() == damaged


def test_an_unfinished_run_is_resumed_even_after_another_command(path):
    Journal(path, {"command": "try"}, resume=False)
    assert len(Journal(path, SETTINGS).earlier) == 3
    assert b'"try"' in path.with_suffix(".1.jsonl").read_bytes()


def test_a_concluded_run_is_not_resumed(path):
    Journal(path, SETTINGS).close()
    assert Journal(path, SETTINGS).earlier == []
    assert Journal(path, SETTINGS).earlier == []
