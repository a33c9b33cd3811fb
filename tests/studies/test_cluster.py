"""A real Dask scheduler and two workers, with every port on the loopback interface."""

import json
import os
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest

import simid
from simid.studies import cluster as dask_trials
from tests.studies.small_study import MIXED, mixed_study, scenario

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler's address, and the processes of the scheduler and the workers."""
    folder = tmp_path_factory.mktemp("dask")
    file = folder / "scheduler.json"
    environment = os.environ | {
        "PYTHONPATH": str(Path(__file__).parents[2]),
        "OPENBLAS_NUM_THREADS": "1",
        "DASK_TEMPORARY_DIRECTORY": str(folder),
        # Dask gives up on a task at its first lost worker, which leaves the retry to simid.
        "DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "0",
    }
    with ExitStack() as stack:

        def start(*arguments):
            command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", file]
            process = subprocess.Popen([*command, *LOOPBACK], cwd=folder, env=environment)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        processes = [start("scheduler", "--port", "0")]
        processes += [start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        address = None
        while address is None:
            assert processes[0].poll() is None
            time.sleep(0.05)
            with suppress(OSError, ValueError):
                address = json.loads(file.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes


def test_every_port_is_on_loopback(cluster):
    for process in cluster[1]:
        sockets = psutil.Process(process.pid).net_connections()
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_a_cluster_gives_the_statistics_of_one_process(cluster):
    wanted = mixed_study()
    found = simid.monte_carlo(scenario(), **MIXED, scheduler=cluster[0])
    assert found.statistics == wanted.statistics
    assert found.trials.equals(wanted.trials)


def test_local_jobs_and_a_cluster_exclude_each_other(cluster):
    with pytest.raises(simid.InputError, match="give one"):
        simid.monte_carlo(scenario(), 1, jobs=2, scheduler=cluster[0])


def test_a_killed_worker_loses_no_task(cluster, tmp_path):
    marker = tmp_path / "killed"

    def task(number):
        if number == 5 and not marker.exists():
            marker.touch()
            os._exit(9)
        return number

    assert sorted(dask_trials.on_cluster(task, iter(range(20)), cluster[0])) == list(range(20))
    assert marker.exists()


def test_a_worker_with_another_version_is_refused():
    with pytest.raises(simid.InputError, match=r"install 0\.0 on every worker"):
        dask_trials.fly_trial(b"", 0, "0.0")


def test_an_address_without_a_scheduler_is_bad_input(monkeypatch):
    monkeypatch.setattr(dask_trials, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(simid.InputError, match="no Dask scheduler answers"):
            simid.monte_carlo(scenario(), 1, scheduler=address)
