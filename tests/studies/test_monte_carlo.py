"""A study's trials, statistics and store."""

import sqlite3
import statistics
from contextlib import closing

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import simid
from simid import InputError
from simid.estimation.online.history import History
from simid.estimation.online.interface import Estimate
from simid.studies.trial import convergence_times
from simid.studies.trial_statistics import percentiles, proportion
from tests.studies.small_study import MIXED, mixed_study, scenario


def study(runs=2, of=None, **options):
    return simid.monte_carlo(of or scenario(), runs, **{"jobs": 1, **options})


def test_every_outcome_is_a_row():
    found = mixed_study()
    trials = found.trials
    invalid = trials["value.sensors.q.noise"] < 0
    reversed_elevator = (trials["value.truth[0].values.Mde"] > 0) & ~invalid
    assert list(trials["trial"]) == list(range(16))
    assert set(trials["outcome"]) == {"completed", "diverged", "invalid"}
    assert (trials["outcome"] == "invalid").equals(invalid)
    assert (trials["outcome"] == "diverged").equals(reversed_elevator)
    assert trials["why"][invalid].str.contains("sensors.q.noise").all()
    assert (found.diverged, found.statistics["invalid"]) == (reversed_elevator.sum(), invalid.sum())


def test_statistics_and_envelopes_are_those_of_the_trials_flown_alone():
    found, runs = mixed_study(), []
    for row in found.trials.query("outcome != 'invalid'").to_dict("records"):
        values = {key: row[f"value.{key}"] for key in MIXED["dispersions"]}
        runs.append(simid.simulate(scenario().with_values(values), row["seed"]))
    whole = [run for run in runs if not run.flights["cm"].diverged]
    tracking = [{m: f.tracking_rms for m, f in run.flights.items()} for run in whole]
    errors = [run.flights["cm"].identification.theta[-1, 1] + 1.5 for run in whole]
    claimed = np.array([run.flights["cm"].identification.stderr[-1, 1] for run in whole])

    cm = found.statistics["methods"]["cm"]
    assert cm["divergence"]["probability"] == pytest.approx(1 - len(whole) / len(runs))
    assert cm["tracking_rms"]["mean"] == pytest.approx(statistics.mean(t["cm"] for t in tracking))
    ratio = statistics.median(each["cm"] / each["ideal"] for each in tracking)
    assert cm["against"]["ideal"]["ratio"]["median"] == pytest.approx(ratio)
    assert cm["against"]["fixed"]["better"] == sum(t["cm"] < t["fixed"] for t in tracking)
    assert cm["cycles"] == sum(len(run.flights["cm"].schedules) for run in runs)
    mq = cm["parameters"]["Mq"]
    assert mq["bias"] == pytest.approx(statistics.mean(errors))
    assert mq["scatter"] == pytest.approx(statistics.stdev(errors))
    assert mq["predicted"] == pytest.approx(np.sqrt(np.mean(claimed**2)))
    assert mq["coverage"] == np.mean(np.abs(errors) < 1.96 * claimed)
    final = np.percentile(errors, [0, 5, 50, 95, 100])
    np.testing.assert_allclose(found.envelopes["cm.error.Mq"][-1], final, rtol=1e-5)


def test_a_trial_flies_again_by_its_number():
    found = mixed_study()
    row = found.trials.query("outcome == 'completed'").iloc[-1]
    assert found.fly(row["trial"]).flights["cm"].tracking_rms == row["cm.tracking_rms"]
    with pytest.raises(InputError, match="choose from 0 to 15"):
        found.fly(16)


def test_a_sweep_is_a_grid_whose_points_share_noise_and_draws():
    sweep = {"computer.clock": np.array([1, 1e-4]), "computer.overrun": ["late", "abort"]}
    found = study(sweep=sweep, dispersions={"parameters.Ma": {"uniform": [1, 2], "relative": True}})
    points = found.statistics["points"]
    grid = [(1, "late"), (1, "abort"), (1e-4, "late"), (1e-4, "abort")]
    assert [tuple(point["values"].values()) for point in points] == grid
    assert [point["methods"]["cm"]["trials_with_misses"] for point in points] == [0, 0, 2, 2]
    by_clock = found.trials.groupby(["seed", "value.computer.clock"])["fixed.tracking_rms"]
    assert list(by_clock.nunique()) == [1] * 4
    assert found.trials["value.parameters.Ma"].between(-8, -4).all()
    assert found.statistics["methods"]["cm"]["divergence"]["high"] is None


def test_another_dispersion_leaves_the_draws_of_the_first_alone():
    first, key = {"parameters.Ma": {"normal": [-4, 0.1]}}, "value.parameters.Ma"
    both = {"parameters.Mq": {"normal": [-1.5, 0.1]}, **first}
    assert study(dispersions=first).trials[key].equals(study(dispersions=both).trials[key])


def test_a_store_is_extended_or_cut_to_the_runs_asked_for(tmp_path):
    store = tmp_path / "trials.sqlite"
    shorter = study(**MIXED | {"runs": 11}, store=store)
    longer = study(**MIXED, store=store)
    assert (longer.resumed, longer.statistics) == (11, mixed_study().statistics)
    assert study(**MIXED | {"runs": 11}, store=store).statistics == shorter.statistics


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed was 0 and is now 1"),
        ({"sweep": {"duration": [5]}}, "sweep.duration"),
        ({"dispersions": {"duration": {"list": [5]}}}, "dispersions.duration"),
        ({"of": scenario().with_values({"truth[0].values.Mde": -7})}, r"truth\[0\].values.Mde was"),
    ],
)
def test_a_store_refuses_changed_settings_unless_restarted(tmp_path, change, message):
    store = tmp_path / "trials.sqlite"
    study(1, store=store)
    with pytest.raises(InputError, match=message):
        study(1, store=store, **change)
    assert study(1, store=store).resumed == 1
    assert study(1, store=store, restart=True, **change).resumed == 0


def test_a_store_refuses_a_scripts_changed_estimator(tmp_path):
    def guessing(factor):
        class Guess:
            def __init__(self, model, dt):
                self.theta = factor * model.start

            def add(self, u, y):
                pass

            def update(self):
                return Estimate(theta=self.theta)

        return scenario(estimators={"mine": Guess}).with_values({"methods": ["mine"]})

    store = tmp_path / "trials.sqlite"
    study(1, guessing(1.1), store=store)
    assert study(2, guessing(1.1), store=store).resumed == 1
    with pytest.raises(InputError, match="an estimator or the law has changed"):
        study(2, guessing(1.2), store=store)


def test_a_store_refuses_a_scripts_changed_law(tmp_path):
    def with_gain(gain):
        class Law:
            def design(self, system):
                return gain

            def command(self, gains, reading):
                return gains * reading.outputs[1]

        return scenario(law=Law)

    store = tmp_path / "trials.sqlite"
    study(1, with_gain(0.1), store=store)
    assert study(2, with_gain(0.1), store=store).resumed == 1
    with pytest.raises(InputError, match="the law has changed"):
        study(2, with_gain(0.2), store=store)


def test_a_foreign_or_newer_store_is_refused_and_left_alone(tmp_path):
    text, foreign, newer = (tmp_path / name for name in "abc")
    text.write_text("my notes")
    study(1, store=newer)
    for path, statement in (
        (foreign, "CREATE TABLE trials (x)"),
        (newer, "PRAGMA user_version=99"),
    ):
        with closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    for path, message in ((text, "not a store"), (foreign, "not a store"), (newer, "format 99")):
        before = path.read_bytes()
        with pytest.raises(InputError, match=message):
            study(1, store=path, restart=True)
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"runs": 0}, "runs"),
        ({"runs": 10**9}, "the limit is 1,000,000"),
        ({"seed": -1}, "seed"),
        ({"jobs": 0}, "jobs"),
        ({"sweep": {"duration": []}}, "needs a list"),
        ({"sweep": {"duraton": [5]}}, "did you mean 'duration'"),
        ({"sweep": {"methods": [["cm"]]}}, "cannot vary"),
        ({"dispersions": {"sensors.q.nois": {"list": [1]}}}, "did you mean 'noise'"),
        ({"dispersions": {"duration": {"list": [5]}}, "sweep": {"duration": [5]}}, "both swept"),
        ({"sweep": {"identifier.window": [0.01]}}, "no trial is valid"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        study(**options)


@pytest.mark.parametrize(("count", "total"), [(0, 1), (0, 1000), (1, 7), (31, 200), (20, 20)])
def test_the_chance_of_divergence_has_the_exact_binomial_interval(count, total):
    found = proportion(count, total)
    exact = stats.binomtest(count, total).proportion_ci()
    assert (found["low"], found["high"]) == pytest.approx(tuple(exact), abs=1e-9)


@given(arrays(float, array_shapes(min_dims=2, max_dims=2), elements=st.floats(width=32)))
def test_percentiles_are_those_of_the_finite_values(values):
    for column, found in zip(values.T, percentiles(values), strict=True):
        finite = column[np.isfinite(column)]
        wanted = np.percentile(finite, [0, 5, 50, 95, 100]) if len(finite) else [np.nan] * 5
        np.testing.assert_allclose(found, wanted, atol=1e-12 * np.abs(finite).max(initial=0))


def test_an_estimate_that_the_truth_has_left_has_not_converged():
    theta = np.array([[1.0, 1.0], [2.0, 1.0]])
    history = History(
        ("a", "b"), np.array([0.0, 3.0]), theta, theta, ("updated",) * 2, (), {}, find_poles=None
    )
    truth = np.array([[1, 1], [2, 1], [2, 1], [2, 1], [2, 2]])
    found = convergence_times(history, np.arange(5.0), truth, 0.1)
    np.testing.assert_array_equal(found, [3, np.nan])


def test_convergence_is_the_last_entry_into_the_tolerance():
    theta = np.array([[1, 1, 1, 1], [1, 2, 1, 1], [1, 1.09, 1, 1], [1, 1, 1.2, 1]])
    history = History(
        tuple("abcd"), np.arange(4.0), theta, theta, ("updated",) * 4, (), {}, find_poles=None
    )
    truth = np.tile([1, 1, 1, np.nan], (4, 1))
    found = convergence_times(history, history.time, truth, 0.1)
    np.testing.assert_array_equal(found, [0, 2, np.nan, np.nan])
