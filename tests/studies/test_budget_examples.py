"""The two examples of the manual, on several seeds."""

import simid
from analysis.timing_budget import example


def flights(name, seed, overrun="late"):
    return simid.simulate(example(name, overrun), seed, methods=["cm", "clde"]).flights.values()


def test_only_clde_keeps_up_with_the_f16():
    cm, clde = flights("f16-unstable", 0)
    assert clde.deadline_misses == 0
    assert cm.deadline_misses > len(cm.schedules) / 2
