"""The two examples of the manual, on several seeds."""

import pytest

import simid
from analysis.timing_budget import example


def flights(name, seed, overrun="late"):
    return simid.simulate(example(name, overrun), seed, methods=["cm", "clde"]).flights.values()


@pytest.mark.parametrize("seed", [0, 1])
def test_only_cm_keeps_up_with_the_damaged_f4e_and_it_tracks_better(seed):
    cm, clde = flights("f4e-damage", seed)
    assert cm.deadline_misses == 0
    assert clde.deadline_misses > len(clde.schedules) / 2
    assert cm.tracking_rms < clde.tracking_rms


def test_clde_loses_adaptation_when_its_late_cycles_are_aborted():
    cm, clde = flights("f4e-damage", 0, "abort")
    assert clde.redesigns < cm.redesigns / 10
    assert clde.tracking_rms > 1.5 * cm.tracking_rms


def test_only_clde_keeps_up_with_the_f16():
    cm, clde = flights("f16-unstable", 0)
    assert clde.deadline_misses == 0
    assert cm.deadline_misses > len(cm.schedules) / 2
