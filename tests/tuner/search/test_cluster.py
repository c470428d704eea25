"""Runs on a real Dask cluster of two processes on this machine."""

import os
import socket
import sys

import pytest
from distributed import Client
from support import run

import tuner
from tuner.search.cluster import cluster

BOX = [(-2, 2), (-2, 2)]


@pytest.fixture(scope="module")
def client():
    with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
        yield client


@pytest.mark.slow
def test_a_worker_killed_on_the_way_changes_nothing(client, tmp_path):
    def bowl(x, fatal=None):
        if x.tolist() == fatal and not (tmp_path / "died").exists():
            (tmp_path / "died").write_text(str(os.getpid()))
            os._exit(1)
        return (x[0] - 1) ** 2 + x[1] ** 2

    settings = {"method": "cellular", "max_evaluations": 150, "seed": 4}
    serial = tuner.minimize(bowl, BOX, **settings)
    with cluster(client.scheduler.address) as executor:
        shared = tuner.minimize(bowl, BOX, args=(serial.x.tolist(),), executor=executor, **settings)
    assert int((tmp_path / "died").read_text()) != os.getpid()
    assert (shared.history, shared.x.tolist()) == (serial.history, serial.x.tolist())


def test_an_error_on_a_worker_reaches_the_caller(client):
    with pytest.raises(ZeroDivisionError, match="raised this at x"):
        tuner.minimize(lambda x: 1 / 0, BOX, executor=client.get_executor(pure=False))


@pytest.mark.slow
def test_a_front_from_a_cluster_is_the_serial_one(client):
    command = "tune --plant exp(-s)/(s+1) --period 0.2 --controller pi --goal load --pareto --json"
    serial = run(*command.split())
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    shared = run(*command.split(), "--scheduler", client.scheduler.address)
    after = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert (shared.exit_code, shared.stdout) == (0, serial.stdout)
    assert after - before == 9


def test_a_scheduler_that_does_not_answer(monkeypatch):
    monkeypatch.setattr("tuner.search.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = "tcp://{}:{}".format(*closed.getsockname())
        result = run("tune", "--plant", "1/(s+1)", "--pareto", "--scheduler", address)
    assert result.exit_code == 2
    assert "Give the address that `dask scheduler` prints" in result.stderr


def test_without_dask_the_error_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    result = run("tune", "--plant", "1/(s+1)", "--pareto", "--scheduler", "local")
    assert result.exit_code == 2
    assert "dask[distributed]" in result.stderr
