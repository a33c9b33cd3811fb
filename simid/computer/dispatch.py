"""Which worker runs each chain of a cycle, and the compiled scheduler.

`assign` is the policy, and `workers.py` plays it out in SimPy. `dispatch` finds the same schedule
with no events, by looking the pre-emptions up in the timetable.
"""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.computer.graph import NEVER, Chains
from simid.computer.timetable import Timetable, end_of_work


class Placements(NamedTuple):
    """For each task, its worker, when it first ran and when it ended."""

    worker: Ints
    begin: Ints
    end: Ints


@kernel
def assign(timetable: Timetable, expected: Ints, start: int) -> Ints:
    """A worker for each chain of a phase that begins at `start`, given their `expected` times.

    Each chain in turn goes to the worker that would finish it first, around its periodic jobs and
    behind the chains that it already has. The worker that is free first would be a poor choice: it
    may be about to lose most of its time. A tie goes to the least loaded, and then to the lowest
    number. An overloaded worker is used only if all are, since a chain that ran over would never
    get it back.
    """
    loads = timetable.loads
    free = np.empty(len(loads), np.int64)
    all_overloaded = True
    for worker in range(len(loads)):
        free[worker] = start
        if loads[worker] < 1.0:
            all_overloaded = False
    chosen = np.empty(len(expected), np.int64)
    for chain in range(len(expected)):
        best = 0
        soonest = NEVER + 1
        for worker in range(len(loads)):
            if loads[worker] >= 1.0 and not all_overloaded:
                continue
            wins_a_tie = loads[worker] < loads[best]
            to_beat = soonest + 1 if wins_a_tie else soonest
            if min(free[worker] + expected[chain], NEVER) >= to_beat:
                continue  # too late even with no pre-emption, so spare the search
            end = end_of_work(timetable, worker, free[worker], expected[chain])
            if end < to_beat:
                best = worker
                soonest = end
        chosen[chain] = best
        free[best] = soonest
    return chosen


@kernel
def lengthened(durations: Ints, shares: Floats) -> Ints:
    """Each duration, longer by its share."""
    longer = np.empty(len(durations), np.int64)
    for task in range(len(durations)):
        longer[task] = durations[task] + int(min(durations[task] * shares[task], float(NEVER)))
    return longer


@kernel
def dispatch(
    timetable: Timetable, chains: Chains, durations: Ints, start: int, placed: Placements
) -> int:
    """Schedule a cycle whose tasks take these `durations`. Fill `placed`, and return the finish."""
    free = np.empty(len(timetable.loads), np.int64)
    finish = start
    for phase in range(len(chains.first_chain) - 1):
        first = chains.first_chain[phase]
        stop = chains.first_chain[phase + 1]
        workers = assign(timetable, chains.expected[first:stop], finish)
        for worker in workers:
            free[worker] = finish
        for chain in range(first, stop):
            worker = workers[chain - first]
            for task in range(chains.first_task[chain], chains.first_task[chain + 1]):
                first_tick_ends = end_of_work(timetable, worker, free[worker], 1)
                free[worker] = end_of_work(timetable, worker, free[worker], durations[task])
                placed.worker[task] = worker
                placed.begin[task] = first_tick_ends - 1
                placed.end[task] = free[worker]
            finish = max(finish, free[worker])
    return finish
