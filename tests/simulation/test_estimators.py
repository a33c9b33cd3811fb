"""A user's estimator and the built-in rivals, on one interface."""

import numpy as np
import pytest

import simid
from simid import InputError
from tests.report.pages import Page, summary
from tests.studies.small_study import scenario

TRUTH = [-4.0, -1.5, -6.0]


def saying(theta=TRUTH, after=0.0, **more):
    """An estimator that gives the first guess, and from a time on gives this."""

    class Told:
        def __init__(self, model, dt, factor=1):
            self.start, self.dt, self.time, self.factor = model.start, dt, 0.0, factor

        def add(self, u, y):
            self.time += len(y) * self.dt

        def update(self):
            return simid.Estimate(theta if self.time >= after else self.start * self.factor, **more)

    return Told


def fly(estimator, **values):
    flown = scenario(estimators={"mine": estimator}).with_values(values)
    return simid.simulate(flown, methods=["mine", "ideal"])


def test_an_estimator_that_knows_the_truth_flies_like_ideal_and_is_not_charged():
    run = fly(saying())
    mine, ideal = run.flights.values()
    assert mine.tracking_rms_after(3) == pytest.approx(ideal.tracking_rms_after(3), rel=0.01)
    assert np.isnan(mine.identification.stderr).all()
    assert run.notes == (
        (
            "The estimator mine was not charged on the flight computer; "
            "return its operations in the Estimate."
        ),
    )


def test_its_operations_are_charged():
    computer = {"profile": {"speed": 1e6}, "control": {"time": 0}}
    cheap, dear = (fly(saying(operations=count), computer=computer) for count in (1_000, 301_000))
    first, second = (run.flights["mine"].schedules[0].latency for run in (cheap, dear))
    assert second - first == pytest.approx(0.3e9, abs=2)
    assert cheap.flights["mine"].deadline_misses == 0 < dear.flights["mine"].deadline_misses
    assert cheap.notes == ()


def test_it_takes_its_own_table_of_settings():
    history = (
        fly(saying(after=99), estimators={"mine": {"factor": 1.25}}).flights["mine"].identification
    )
    assert history.theta[-1].tolist() == [-5, -1.875, -6.25]


def test_it_appears_in_reports_replays_budgets_and_studies(tmp_path):
    mine = saying(stderr=[0.1] * 3, operations=500, extras={"wind": 3.0})
    flown = scenario(estimators={"mine": mine, "bare": saying()})
    flown = flown.with_values({"methods": ["bare", "mine", "fixed"]})
    run = simid.simulate(flown)
    measured = run.flights["fixed"].measured
    results = {
        "run": run,
        "replay": simid.replay(flown.model, (measured[:, 2:], measured[:, :2], 0.02), method=mine),
        "budget": simid.timing_budget(flown, workers=[1], clocks=[1]),
        "study": simid.monte_carlo(flown, 2, jobs=2),
    }
    for name, result in results.items():
        simid.save(result, tmp_path / name)
        assert ("Told" if name == "replay" else "mine") in Page(tmp_path / name).text
    assert summary(tmp_path / "run")["runs"]["mine"]["extras"] == {"wind": 3.0}
    assert summary(tmp_path / "replay")["estimate"]["Mde"] == -6
    assert list(summary(tmp_path / "budget")["methods"]) == ["cm", "clde", "bare", "mine"]
    assert results["study"].statistics["methods"]["mine"]["parameters"]["Mde"]["coverage"] == 1
    assert any("bare was not charged" in note for note in summary(tmp_path / "study")["notes"])


def test_an_estimate_that_is_not_finite_is_a_failed_cycle():
    flight = fly(saying([np.nan] * 3)).flights["mine"]
    assert (set(flight.identification.statuses), flight.redesigns) == ({"failed"}, 0)


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (saying([1, 2]), r"mine: theta must have shape \(3,\), but has shape \(2,\)"),
        (saying(stderr="wide"), "stderr must hold real numbers"),
        (saying(operations=-1), "operations must be a count"),
        (saying(status="fine"), "the status 'fine' is unknown"),
        (saying(colour=1), "the estimator mine failed with TypeError"),
        (lambda model, dt: 3, "needs the methods add"),
        (lambda: 3, "could not be made from"),
        (3, "the class itself"),
    ],
)
def test_a_fault_in_it_is_named(estimator, message):
    with pytest.raises(InputError, match=message):
        fly(estimator)


@pytest.mark.parametrize("name", ["cm", "Fixed", "../up", "a.b", ""])
def test_its_name_must_be_free_and_plain(name):
    with pytest.raises(InputError, match="name"):
        scenario(estimators={name: saying()})


@pytest.mark.parametrize("method", ["ekf", "rls"])
@pytest.mark.parametrize(
    "values",
    [{}, {"sensors.alpha.bias": 0.01, "sensors.de.bias": 0.02}, {"computer.bus.loss": 0.02}],
)
def test_the_rivals_find_the_truth(method, values):
    flown = scenario().with_values({"duration": 20, "actuators.de.lag": 0.05} | values)
    history = simid.simulate(flown, methods=[method]).flights[method].identification
    assert history.theta[-1] == pytest.approx(TRUTH, rel=0.05)
    assert (np.abs(history.theta[-1] - TRUTH) < 4 * history.stderr[-1]).all()


@pytest.mark.parametrize("method", ["ekf", "rls"])
def test_the_rivals_hold_still_through_a_long_silence(method):
    model, rng = scenario().model, np.random.default_rng(0)
    quiet = np.zeros((30_000, 1)), 1e-3 * rng.standard_normal((30_000, 2)), 0.02
    history = simid.replay(model, quiet, method=method, rate=1).history
    assert history.theta[-1].tolist() == model.start.tolist()
    assert (history.stderr[-1] < np.abs(model.start)).all()


def test_rls_refuses_a_state_that_is_not_measured():
    with pytest.raises(
        InputError, match=("rls: it needs an output for every state, and there is none for de")
    ):
        simid.simulate(simid.load_scenario("f4e-partial"), methods=["rls"])


def test_the_monitor_goes_back_to_good_gains_when_an_estimator_lies():
    flight = fly(saying([-4.0, -1.5, 6.0], after=10), duration=40).flights["mine"]
    assert 10 < flight.fall_backs[0] < 12
    assert not flight.diverged
    assert flight.refused_redesigns["the last good gains are back in use"] > 20


def test_gains_that_would_not_hold_up_across_the_uncertainty_are_refused():
    # These gains count on far more pitch damping than the airframe may have.
    sure, vague = (
        fly(saying([-4.0, -10.0, -6.0], stderr=[0.01, s, 0.01])).flights["mine"] for s in (0.1, 5)
    )
    assert not sure.refused_redesigns
    assert "uncertainty" in next(iter(vague.refused_redesigns))
    assert vague.tracking_rms < sure.tracking_rms


def test_probing_on_demand_stops_and_comes_back_after_damage():
    flown = simid.load_scenario("f4e-damage").with_values({"probing.de_cmd.when": "needed"})
    cm, ideal = simid.simulate(flown, methods=["cm", "ideal"]).flights.values()
    always = simid.simulate(simid.load_scenario("f4e-damage"), methods=["cm"]).flights["cm"]
    assert 0.1 < cm.probed < 0.5
    assert ideal.tracking_rms < cm.tracking_rms < always.tracking_rms
    assert cm.identification.theta[-1] == pytest.approx(always.identification.theta[-1], rel=0.05)
