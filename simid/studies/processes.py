"""Numbered tasks on local processes.

The workers are new interpreters, since a child forked after numba's threads have run dies. They
do not come from `multiprocessing`, which runs the user's script again in each child unless it has
a `__main__` guard, and whose pools hang or break when a worker is killed.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from typing import Any, TypeVar

import cloudpickle
from threadpoolctl import threadpool_limits

from simid.base.errors import InputError

T = TypeVar("T")

ATTEMPTS = 5
"""How many workers may die on one task before the task is taken for the cause."""

_ONE_THREAD = dict.fromkeys(
    ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_START = f"""
import pickle, sys
sys.path[:] = pickle.load(sys.stdin.buffer)
from {__name__} import serve
serve()
"""


def on_processes(task: Callable[[int], T], numbers: Iterator[int], jobs: int) -> Iterator[T]:
    """`task(number)` for each number, as they finish. A single job runs in this process."""
    if jobs == 1:
        with threadpool_limits(1):
            yield from map(task, numbers)
        return
    greeting = pickle.dumps(sys.path) + pickle.dumps(packed(task))
    workers = [_Worker(greeting) for _ in range(jobs)]
    with ThreadPoolExecutor(jobs) as threads:
        try:
            running = {threads.submit(w.run, n): w for w, n in zip(workers, numbers, strict=False)}
            while running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    worker = running.pop(future)
                    if (number := next(numbers, None)) is not None:
                        running[threads.submit(worker.run, number)] = worker
                    yield future.result()
        finally:
            for worker in workers:
                worker.close()


def packed(task: Callable[[int], Any]) -> bytes:
    """`task` as bytes, with any functions and classes of the user's script that it holds."""
    try:
        return cloudpickle.dumps(task)
    except (pickle.PicklingError, TypeError) as error:
        raise InputError(f"the scenario cannot be sent to workers ({error}); use jobs=1") from None


def keeps_dying(number: int) -> RuntimeError:
    """The error for a task that has used up its attempts."""
    return RuntimeError(f"the worker died each time that it flew trial {number}")


class _Worker:
    """One process that runs a task at a time, and is replaced when it dies."""

    def __init__(self, greeting: bytes) -> None:
        self._greeting = greeting
        self._process: Any = None
        self._closed = False
        self._lock = threading.Lock()

    def run(self, number: int) -> Any:
        for _ in range(ATTEMPTS):
            with self._lock:
                if self._closed:
                    break
                first = b"" if self._process else self._greeting
                self._process = self._process or _spawn()
                process = self._process
            try:
                process.stdin.write(first + pickle.dumps(number))
                process.stdin.flush()
                result = pickle.load(process.stdout)
            except (OSError, EOFError, ValueError, pickle.UnpicklingError):
                self._stop()
                continue
            if isinstance(result, Exception):
                raise result
            return result
        raise keeps_dying(number)

    def close(self) -> None:
        self._closed = True
        self._stop()

    def _stop(self) -> None:
        with self._lock:
            process = self._process
            self._process = None
        if process:
            process.kill()
            process.wait()
            process.stdout.close()
            with contextlib.suppress(OSError):
                process.stdin.close()


def _spawn() -> Any:
    return subprocess.Popen(
        [sys.executable, "-P", "-c", _START],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD,
        start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
    )


def serve() -> None:
    """A worker's life: read the task, then answer each number until the parent goes away."""
    questions = sys.stdin.buffer
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a task prints must not get among the answers
    task = None
    with contextlib.suppress(EOFError, BrokenPipeError), answers:
        packed_task = pickle.load(questions)
        while True:
            number = pickle.load(questions)
            try:
                task = task or pickle.loads(packed_task)
                answer = task(number)
            except Exception as error:
                answer = error
            sys.stdout.flush()
            answers.write(cloudpickle.dumps(answer))
            answers.flush()
