"""The flight computer again, event by event on SimPy resources, sharing no code with it."""

import simpy


def simpy_schedule(phases, workers, start, period, control):
    """(worker, begin, end) of every task, and the finish. Chains are lists of durations.

    Time is stretched so that simultaneous events have an order. Within a tick, tasks end, then the
    control task is released, then the workers look for work in the order of their numbers.
    """
    slots = 2 * workers + 4
    env = simpy.Environment((start - start % period) * slots)
    cores = [simpy.PreemptiveResource(env) for _ in range(workers)]
    log = []

    def tick():
        return env.now // slots

    def until(time, slot):
        return env.timeout(max(time * slots + slot - env.now, 0))

    def control_task():
        while True:
            release = tick()
            yield until(release, 1)
            with cores[-1].request(priority=0) as request:
                yield request
                yield until(release + control, 0)
            yield until(release + period, 0)

    def task(worker, left):
        begin = None
        while left:
            yield until(tick(), 2)
            with cores[worker].request(priority=1, preempt=False) as request:
                yield request
                resumed = tick()
                begin = resumed if begin is None else begin
                try:
                    yield until(resumed + left, 0)
                    left = 0
                except simpy.Interrupt:
                    left -= tick() - resumed
        log.append((worker, begin, tick()))

    def serve(worker, queue, done, unfinished):
        while queue:
            yield until(tick(), 3 + worker)
            if cores[worker].count:
                yield until(tick() + 1, 0)
            elif queue:
                for duration in queue.pop(0):
                    yield from task(worker, duration)
                unfinished.pop()
                if not unfinished:
                    done.succeed()

    def cycle():
        yield until(start, 0)
        for phase in phases:
            queue, done = sorted(phase, key=sum, reverse=True), env.event()
            unfinished = list(queue)
            for worker in range(workers):
                env.process(serve(worker, queue, done, unfinished))
            yield done

    if control:
        env.process(control_task())
    env.run(env.process(cycle()))
    return sorted(log), tick()
