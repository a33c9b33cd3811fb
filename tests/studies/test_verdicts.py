"""A study's verdict, chances and drivers hold when it is cut short, crashes or is swept."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import simid
from simid.cli.main import main
from simid.studies.drivers import drivers
from tests.report.pages import summary
from tests.studies.small_study import scenario

SHORT = {"duration": 2, "require": {"tracking_rms": 1.0}}


class Fragile:
    """Raises at the first missing sample."""

    def __init__(self, model, dt):
        self.start = model.start

    def add(self, u, y):
        np.asarray_chkfinite(y)

    def update(self):
        return simid.Estimate(self.start)


def fragile_study(methods, times):
    faults = [{"time": 1, "sensor": "q", "kind": "dropout"}]
    flown = scenario(estimators={"mine": Fragile})
    flown = flown.with_values(SHORT | {"methods": methods, "faults": faults})
    return simid.monte_carlo(flown, 6, dispersions={"faults[0].time": {"list": times}}, jobs=1)


def test_a_study_that_was_stopped_does_not_pass(tmp_path, monkeypatch):
    def stop(label, done, total):
        if done == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr("simid.report.page.svg", lambda draw: b"<svg/>")
    flown = scenario().with_values(SHORT)
    store = tmp_path / "trials.sqlite"
    with pytest.raises(KeyboardInterrupt):
        simid.monte_carlo(flown, 3, jobs=1, store=store, progress=stop)
    assert main(["report", str(tmp_path)]) == 3
    assert summary(tmp_path)["conclusion"][-1].startswith("Unfinished")
    assert (simid.load(tmp_path).met, simid.load(tmp_path).finished) == (False, False)
    assert simid.monte_carlo(flown, 3, jobs=1, store=store).met


@pytest.mark.parametrize("others", [["cm", "fixed"], ["fixed"], []])
def test_an_exception_is_a_failure_of_that_method_alone(others):
    study = fragile_study(["mine", *others], [1, 9])
    early = int((study.trials["value.faults[0].time"] == 1).sum())
    assert 0 < early < 6
    mine = study.statistics["methods"]["mine"]
    assert (study.statistics["invalid"], study.diverged, study.met) == (0, 0, False)
    assert (mine["failed"], mine["divergence"]["count"]) == (early, early)
    assert mine["requirements"]["tracking_rms"]["probability"] == (6 - early) / 6
    if "cm" in others:
        alone = fragile_study(others, [1, 9])
        assert study.statistics["methods"]["cm"] == alone.statistics["methods"]["cm"]
    if "fixed" in others:
        assert study.statistics["methods"]["fixed"]["requirements"] == {}


def test_a_method_that_always_fails_is_reported(tmp_path):
    simid.save(fragile_study(["mine", "fixed"], [1]), tmp_path)
    assert summary(tmp_path)["conclusion"][0].startswith("mine diverged or failed in 6 of 6")
    assert "ValueError" in " ".join(summary(tmp_path)["warnings"])
    with pytest.raises(simid.InputError, match="every flight failed: the estimator mine failed"):
        fragile_study(["mine"], [1])


def swept_trials(rng, repeats):
    """A grid of two keys at 8 points, with two values drawn for each repeat."""
    return pd.DataFrame(
        {
            "seed": np.repeat(np.arange(repeats), 8),
            "value.swept": np.tile(np.repeat([1.0, 2.0], 4), repeats),
            "value.swept word": np.tile(list("abcd"), 2 * repeats),
            "value.drawn": np.repeat(rng.random(repeats), 8),
            "value.drawn word": np.repeat(rng.choice(list("xyz"), repeats), 8),
        }
    )


@pytest.mark.parametrize("alike", [8, 4, 2])
def test_keys_without_effect_are_seldom_named_in_a_sweep(alike):
    """So many points in a row have the same outcome. At p < 0.01, 1.6 of 160 keys are expected."""
    rng = np.random.default_rng(0)
    named = 0
    for _ in range(40):
        met = np.repeat(rng.random(160 // alike) < 0.5, alike)
        named += len(drivers(swept_trials(rng, 20), met))
    assert named <= stats.binom.ppf(0.99, 160, 0.01)


@pytest.mark.parametrize(
    ("key", "fails"),
    [
        ("swept", lambda values: values > 1),
        ("swept word", lambda values: values == "c"),
        ("drawn", lambda values: values > 0.6),
        ("drawn word", lambda values: values == "y"),
    ],
)
def test_the_key_that_matters_is_named_in_a_sweep(key, fails):
    rng = np.random.default_rng(1)
    trials = swept_trials(rng, 30)
    failed = fails(trials[f"value.{key}"]).to_numpy() ^ (rng.random(240) < 0.05)
    (found,) = drivers(trials, ~failed)
    assert found["key"] == key
    assert fails(found["failed"]) and not fails(found["passed"])


def test_two_swept_values_get_mcnemars_test():
    trials = pd.DataFrame({"seed": np.repeat(range(20), 2), "value.a": [0, 1] * 20})
    met = np.array([True, False] * 12 + [False, True] + [True, True] * 7)
    assert drivers(trials, met)[0]["p"] == pytest.approx(stats.chi2.sf((12 - 1) ** 2 / 13, 1))


def test_a_scripts_law_that_raises_misses_the_requirements():
    class Law:
        def design(self, system):
            return None

        def command(self, gains, reading):
            if abs(reading.pilot[0]) > 0.06:
                raise RuntimeError("off the table")
            return 0.0

    flown = scenario(law=Law).with_values(SHORT | {"methods": ["fixed"]})
    study = simid.monte_carlo(flown, 1, sweep={"pilot.alpha.amplitude": [0.05, 0.1]}, jobs=1)
    assert study.trials["outcome"].tolist() == ["completed", "failed"]
    assert study.statistics["methods"]["fixed"]["requirements"]["diverged"]["probability"] == 0.5
