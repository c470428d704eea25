"""The disk cache of compiled kernels, which several processes may fill at once."""

import importlib.util
import sys
from pathlib import Path

import pytest

KERNEL = "from tuner.jit import jitted\n@jitted(STAMP)\ndef twice(x): return 2 * x\n"


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Define the kernel afresh, as another process would."""
    (source := tmp_path / "doubling.py").write_text(KERNEL)

    def define(stamp=0):
        spec = importlib.util.spec_from_file_location("doubling", source)
        monkeypatch.setitem(sys.modules, "doubling", importlib.util.module_from_spec(spec))
        (module := sys.modules["doubling"]).STAMP = stamp
        spec.loader.exec_module(module)
        return module.twice

    return define


def test_signatures_that_are_saved_at_once_keep_their_own_code(new_process):
    first = new_process()
    assert first(2) == 4
    folder = Path(first.stats.cache_path)
    saved = {path: path.read_bytes() for path in folder.glob("doubling.twice*")}
    for path in saved:  # The second process looks before the first has written, and writes first.
        path.unlink()
    assert new_process()(0.25) == 0.5
    for path, data in saved.items():
        path.write_bytes(data)
    later = new_process()
    assert (later(0.25), later(2), len(later.stats.cache_hits)) == (0.5, 4, 2)


def test_another_stamp_compiles_again(new_process):
    assert new_process(1)(2) == 4
    same, other = new_process(1), new_process(2)
    assert same(2) == other(2) == 4
    assert (len(same.stats.cache_hits), len(other.stats.cache_hits)) == (1, 0)


def test_a_kill_between_the_index_and_the_code_leaves_no_old_code(new_process, monkeypatch):
    first = new_process()
    assert first(2) == 4
    Path(first.py_func.__code__.co_filename).write_text(KERNEL.replace("2 * x", "30 * x"))
    with monkeypatch.context() as patch:
        patch.setattr("numba.core.caching.IndexDataCacheFile._save_data", lambda *_: None)
        assert new_process()(2) == 60
    assert new_process()(2) == 60
