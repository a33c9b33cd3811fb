"""Local workers: what survives their death, and their parent's."""

import os
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing, suppress
from pathlib import Path

import pytest

import simid
from simid.studies.processes import on_processes
from tests.studies.small_study import MIXED, mixed_study, scenario

# No __main__ guard, as in most users' scripts.
SCRIPT = """
import sys
import simid
from tests.studies.small_study import MIXED, scenario

print("started", flush=True)
simid.monte_carlo(scenario(), **MIXED | {"runs": 10_000}, jobs=2, store=sys.argv[1])
"""


def test_a_killed_worker_loses_no_task(tmp_path):
    def task(number):
        marker = tmp_path / str(number)
        if number in (2, 5) and not marker.exists():
            marker.touch()
            os._exit(9)
        print("chatter")
        return number, os.environ["OMP_NUM_THREADS"]

    assert sorted(on_processes(task, iter(range(8)), 2)) == [(k, "1") for k in range(8)]
    assert len(list(tmp_path.iterdir())) == 2


def test_a_task_that_always_kills_its_worker_is_named():
    with pytest.raises(RuntimeError, match="trial 7"):
        list(on_processes(lambda number: os._exit(9), iter([7]), 2))


def test_an_exception_reaches_the_caller():
    with pytest.raises(KeyError, match="3"):
        list(on_processes(lambda number: {}[number], iter([3]), 2))


def test_what_cannot_be_sent_names_the_remedy():
    lock = threading.Lock()
    with pytest.raises(simid.InputError, match="use jobs=1"):
        list(on_processes(lambda number: lock.locked(), iter([0]), 2))


def stored(path):
    if path.exists():
        with closing(sqlite3.connect(path)) as database, suppress(sqlite3.OperationalError):
            return database.execute("SELECT count(*) FROM trials WHERE number < 16").fetchone()[0]
    return 0


def test_two_processes_killed_and_resumed_give_the_statistics_of_one(tmp_path):
    wanted = mixed_study()  # first, so that the workers find the kernels compiled
    script, store = tmp_path / "script.py", tmp_path / "trials.sqlite"
    script.write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, script, store], env=environment, **pipes) as process:
        try:
            while stored(store) < 8 and process.poll() is None:
                time.sleep(0.02)
        finally:
            process.kill()
        # The workers share standard error, so this returns only when they have gone too.
        printed, errors = process.communicate(timeout=120)
    assert printed == "started\n"
    assert "Traceback" not in errors

    resumed = simid.monte_carlo(scenario(), **MIXED, jobs=1, store=store)
    assert resumed.resumed >= 8
    assert resumed.statistics == wanted.statistics
    assert resumed.trials.equals(wanted.trials)
    for name, envelope in wanted.envelopes.items():
        assert resumed.envelopes[name].tobytes() == envelope.tobytes()


def test_a_study_starts_no_more_than_two_processes_a_core(monkeypatch):
    started = []

    def here(task, numbers, jobs):
        started.append(jobs)
        return map(task, numbers)

    monkeypatch.setattr("simid.studies.monte_carlo.cores", lambda: 1)
    monkeypatch.setattr("simid.studies.monte_carlo.on_processes", here)
    simid.monte_carlo(scenario(), 3, jobs=1024)
    assert started == [2]
