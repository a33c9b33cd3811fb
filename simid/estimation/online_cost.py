"""The operations of the online identifier's cycle, around its sensitivity passes."""

from simid.base.work import Phase, Step, serial
from simid.sensitivity.work import Work, phases


def identification_phases(
    passes: tuple[Work, ...], predictor: bool, workers: int
) -> tuple[Phase, ...]:
    """One `OnlineIdentifier.update` as fork-join phases. Each pass counts x0 among its p."""
    if not passes:
        return (serial(Step("window", 0.0)),)
    first = passes[0]
    n, p = first.n, first.p - first.n
    found = [serial(Step("window", 12.0 * first.samples * first.q + 3 * p**3))]
    for work in passes:
        before = [Step("model", 2.0 * work.entries + (n + work.q) * (n + work.r + 2))]
        if predictor:
            before.append(Step("predictor", 0.0, 40.0 * (p + 1) * n * n * (n + work.r)))
            if work is first:
                before.append(Step("predictor gain", 200.0 * n**3))
        solve = Step("solve", 2 / 3 * p**3 + 2 * n * p * (n + p) + 8 * p * p)
        found += [serial(*before), *phases(work, workers), serial(solve)]
    return (*found, serial(Step("update", 8.0 * p**3)))
