"""Branches on the host's threads.

The kernels release the GIL. Threads call the very kernels that one thread does, each on its own
branches, so the bits of a result do not depend on their number.
"""

import functools
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any


def fork(threads: int, task: Callable[..., None], *arguments: Any) -> None:
    """Run task(first, stride, *arguments), which does the branches first, first + stride, ...,
    on each of so many threads."""
    if threads == 1:
        task(0, 1, *arguments)
        return
    pool = _pool(threads - 1)
    others = [pool.submit(task, first, threads, *arguments) for first in range(1, threads)]
    task(0, threads, *arguments)
    for other in others:
        other.result()


@functools.cache
def _pool(threads: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(threads, thread_name_prefix="simid-branch")
