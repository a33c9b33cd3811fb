"""The flight computer in SimPy: Seyler's parallel processors.

Each worker is a pre-emptive resource. Each chain of a cycle, such as one eigenvalue's branch, is a
process that queues for its worker, and is interrupted whenever a periodic job takes that worker.
A phase forks its chains and joins them, and the cycle ends with its last task.
"""

import itertools
from collections.abc import Generator
from dataclasses import dataclass

import numpy as np
import simpy
from simpy.resources.resource import Preempted

from simid.base.jit import direct
from simid.computer.dispatch import assign
from simid.computer.events import HAND_OVER, JOB_STARTS, WORK_ENDS, Process, at, tick_of
from simid.computer.graph import NEVER, Chains, Graph
from simid.computer.machine import FlightComputer, Schedule
from simid.computer.timetable import Timetable, next_run

_assign = direct(assign)
_next_run = direct(next_run)

_PERIODIC_PRIORITY = -1  # above every chain, whose priority is its number in the cycle


@dataclass(slots=True)
class CycleTask:
    """One task of a running cycle, with `left` ticks still to run."""

    stage: str
    left: int
    worker: int = 0
    begin: int = NEVER
    end: int = NEVER


class Worker:
    """One processor, which the chains of a cycle share with the periodic jobs."""

    def __init__(self, environment: simpy.Environment, timetable: Timetable, number: int) -> None:
        self._environment = environment
        self._timetable = timetable
        self._number = number
        self._processor = simpy.PreemptiveResource(environment)
        self._periodic_jobs_awake = False

    def run_chain(self, tasks: list[CycleTask], priority: int) -> Process:
        """Run these tasks in turn, and queue for the processor again after each pre-emption."""
        self._wake_periodic_jobs()
        while tasks[-1].left:
            with self._processor.request(priority, preempt=False) as request:
                try:
                    yield request
                    for task in tasks:
                        if task.left:
                            yield from self._execute(task)
                except simpy.Interrupt as interrupt:
                    if not isinstance(interrupt.cause, Preempted):
                        return  # the cycle was stopped

    def _execute(self, task: CycleTask) -> Process:
        """Work on a task until it ends or is interrupted, and write down how far it got."""
        resumed = tick_of(self._environment)
        try:
            yield at(self._environment, resumed + task.left, WORK_ENDS)
        finally:
            now = tick_of(self._environment)
            if now > resumed:
                task.worker = self._number
                task.begin = min(task.begin, resumed)
                task.left -= now - resumed
        task.end = now

    def _wake_periodic_jobs(self) -> None:
        if self._periodic_jobs_awake:
            return
        first_run = self._timetable.first_run
        if first_run[self._number] < first_run[self._number + 1]:
            self._periodic_jobs_awake = True
            self._environment.process(self._periodic_jobs())

    def _periodic_jobs(self) -> Process:
        """Take the processor for each run of the timetable from now on.

        Identification cannot change those runs, so they need to be events only while there is a
        chain to pre-empt. The process ends when it finds none, and the next chain wakes it.
        """
        environment = self._environment
        timetable = self._timetable
        first = _next_run(timetable, self._number, tick_of(environment))
        for run in range(first, timetable.first_run[self._number + 1]):
            yield at(environment, int(timetable.begin[run]), JOB_STARTS)
            if not self._processor.users:
                break
            with self._processor.request(_PERIODIC_PRIORITY) as request:
                yield request
                yield at(environment, int(timetable.end[run]), WORK_ENDS)
        self._periodic_jobs_awake = False


class WorkerPool:
    """A computer's workers, in the environment of the flight that they serve."""

    def __init__(self, environment: simpy.Environment, computer: FlightComputer) -> None:
        self._environment = environment
        self._computer = computer
        self._timetable = computer.timeline.timetable
        self._workers = [
            Worker(environment, self._timetable, number) for number in range(computer.workers)
        ]
        self._flight_ends = at(environment, computer.timeline.end, HAND_OVER)

    def run_cycle(self, graph: Graph, deadline: int) -> Generator[simpy.Event, None, Schedule]:
        """Run a cycle from now until its last task ends, it is aborted, or the flight is over."""
        environment = self._environment
        computer = self._computer
        start = tick_of(environment)
        if computer.instant:
            return computer.run(graph, start, deadline)
        durations = computer.draw_durations(graph)
        tasks = list(map(CycleTask, graph.stages, durations.tolist()))
        may_abort = deadline <= computer.timeline.end and computer.aborts_if_late(graph)
        stop = at(environment, deadline, HAND_OVER) if may_abort else self._flight_ends

        cycle = environment.process(self._fork_and_join(graph.chains, tasks))
        yield cycle | stop
        stopped = cycle.is_alive
        if stopped:
            cycle.interrupt()
            yield cycle
        if stopped and not may_abort:
            # There are no events after the flight, but its last cycle still needs a latency.
            return computer.schedule(graph, durations, start, deadline)

        finish = tick_of(environment)
        placed = np.array([(task.worker, task.begin, task.end) for task in tasks], np.int64)
        missed = stopped or finish > deadline
        return Schedule(
            start, finish, deadline, missed, stopped, computer.timeline, graph.stages, placed
        )

    def _fork_and_join(self, chains: Chains, tasks: list[CycleTask]) -> Process:
        """Start each phase's chains side by side, and wait for them all before the next phase."""
        environment = self._environment
        first_task = chains.first_task.tolist()
        for first, stop in itertools.pairwise(chains.first_chain.tolist()):
            workers = _assign(self._timetable, chains.expected[first:stop], tick_of(environment))
            running = []
            for chain, worker in enumerate(workers.tolist(), first):
                own = tasks[first_task[chain] : first_task[chain + 1]]
                running.append(environment.process(self._workers[worker].run_chain(own, chain)))
            try:
                yield from running
            except simpy.Interrupt:
                for process in running:
                    if process.is_alive:
                        process.interrupt()
                        yield process
                return
