"""Time and memory, measured the same way in every benchmark."""

import resource
import sys
import time
from pathlib import Path

import numpy as np


def time_calls(call, seconds, arguments=tuple):
    """The times of `call(*arguments())` for about so many seconds, and of one at least."""
    times = []
    total = 0.0
    while not times or total < seconds:
        given = arguments()
        began = time.perf_counter()
        call(*given)
        times.append(time.perf_counter() - began)
        total += times[-1]
    return times


def in_turns(timers, seconds, rounds=6):
    """Each timer's times, taken in short turns so that a drift of the host touches all alike."""
    taken = [[timer(seconds / rounds) for timer in timers] for _ in range(rounds)]
    return [np.concatenate(turns) for turns in zip(*taken, strict=True)]


def process_peak():
    """This process's peak memory in MB. On Linux `getrusage` would start from the parent's peak."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
