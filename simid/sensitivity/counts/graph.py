"""A whole pass as a task graph."""

from simid.base.work import Phase, Step, serial
from simid.sensitivity.counts import block, record
from simid.sensitivity.work import Work


def phases(work: Work, workers: int) -> tuple[Phase, ...]:
    """The pass as fork-join phases on so many workers, failed tries included."""
    front_end = block if work.signals else record
    found: list[Phase] = []
    first = work.attempts[0]
    if first.route != "clde":
        n = work.n
        found.append(serial(Step("eigenvalues", n * n * (5 * n + 25 * first.sweeps + 24))))
    for attempt in work.attempts:
        if attempt.route == "clde":
            found += front_end.coupled_equations(work, attempt, workers)
        else:
            found += front_end.component_matrices(work, attempt, workers)
    return tuple(found)
