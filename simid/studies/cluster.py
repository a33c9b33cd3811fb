"""Numbered tasks on a Dask cluster."""

import contextlib
import itertools
import logging
import pickle
import queue
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from typing import Any, TypeVar

from simid.base.errors import InputError
from simid.base.extras import import_extra
from simid.base.version import VERSION
from simid.studies.processes import ATTEMPTS, keeps_dying, packed

T = TypeVar("T")

_CONNECT_SECONDS = 10
_LOOK_SECONDS = 2
_TASKS_A_THREAD = 3


def on_cluster(task: Callable[[int], T], numbers: Iterator[int], address: str) -> Iterator[T]:
    """`task(number)` for each number, as they finish.

    Only a few tasks for each worker thread are out at once, so memory does not grow with their
    number, and workers may come and go.
    """
    distributed = import_extra("distributed", "cluster")
    packed_task = packed(task)
    running: dict[Any, tuple[int, int]] = {}
    done: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def submit(number: int, attempt: int) -> None:
        future = client.submit(fly_trial, packed_task, number, VERSION, pure=False)
        running[future] = number, attempt
        future.add_done_callback(done.put)

    with _connected(distributed, address) as client:
        if not client.nthreads():
            warnings.warn(
                f"waiting for a worker; start one with: dask worker {address}", stacklevel=1
            )
        while True:
            room = _TASKS_A_THREAD * max(1, sum(client.nthreads().values())) - len(running)
            for number in itertools.islice(numbers, max(0, room)):
                submit(number, 1)
            if not running:
                return
            try:
                future = done.get(timeout=_LOOK_SECONDS)
            except queue.Empty:
                continue
            number, attempt = running.pop(future)
            try:
                yield future.result()
            except distributed.KilledWorker:
                if attempt == ATTEMPTS:
                    raise keeps_dying(number) from None
                submit(number, attempt + 1)


def fly_trial(packed_task: bytes, number: int, version: str) -> Any:
    """What a Dask worker runs."""
    if version != VERSION:
        raise InputError(f"a worker has simid {VERSION}; install {version} on every worker")
    return pickle.loads(packed_task)(number)


@contextlib.contextmanager
def _connected(distributed: Any, address: str) -> Iterator[Any]:
    """A client whose failures are one exception each, without the tracebacks that Dask logs."""
    log = logging.getLogger("distributed.client")
    with contextlib.ExitStack() as stack:
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        try:
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError):
            raise InputError(
                f"no Dask scheduler answers at {address!r}; start one with dask scheduler, "
                "and give the address that it prints"
            ) from None
        stack.callback(client.close)
        try:
            yield client
        except Exception as error:
            if client.status == "running" and not isinstance(error, CancelledError):
                raise
            raise ConnectionError(f"the Dask scheduler at {address} was lost") from error
