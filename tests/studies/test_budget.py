"""The timing budget, checked against flights of the same scenario."""

import csv

import numpy as np
import pytest

import simid
from simid.cli.main import main
from simid.studies.budget_result import Budget, Size
from simid.studies.synthetic import random_scenario
from tests.report.pages import Page, summary
from tests.studies import small_study

METHODS = ("cm", "clde")
SHORT = ["--set", "duration=4", "--workers", "2", "--clock", "0.5"]


@pytest.fixture(scope="module")
def scenario():
    """Four workers would keep up, and two do not."""
    base = random_scenario(4, 2, 12, law="lqr", window=2.0)
    computer = {"profile": {"speed": 1e6, "overhead": 1e-4, "jitter": 0.02}, "workers": 4}
    base = base.with_values({"computer": computer})
    flights = simid.simulate(base.with_values({"computer.clock": 1000}), methods=METHODS).flights
    worst = max(each.latency for flight in flights.values() for each in flight.schedules) / 1e6
    return base.with_values({"computer.clock": 1.1 * worst / 0.25, "computer.workers": 2})


@pytest.fixture(scope="module")
def budget(scenario):
    return simid.timing_budget(scenario, 3)


def fly(scenario, method, **changes):
    changed = scenario.with_values({key.replace("_", ".", 1): v for key, v in changes.items()})
    return simid.simulate(changed, 3, methods=[method]).flights[method]


@pytest.mark.parametrize("method", METHODS)
def test_the_budget_reports_the_flight_that_simulate_gives(scenario, budget, method):
    flight, each = fly(scenario, method), budget.methods[method]
    assert each.flight.deadline_misses == flight.deadline_misses
    assert each.flight.tracking_rms == flight.tracking_rms
    assert each.latency(100) == max(cycle.finish - cycle.start for cycle in flight.schedules) / 1e9
    assert 0 < each.utilisation + budget.control_load / 2 <= 1


@pytest.mark.parametrize("method", METHODS)
def test_the_fewest_workers_keep_up_and_one_fewer_does_not(scenario, budget, method):
    fewest = budget.methods[method].fewest_workers
    assert fly(scenario, method, computer_workers=fewest).deadline_misses == 0
    assert fewest == 1 or fly(scenario, method, computer_workers=fewest - 1).deadline_misses > 0
    assert max(each.fewest_workers for each in budget.methods.values()) > 2


@pytest.mark.parametrize("method", METHODS)
def test_the_fastest_rate_keeps_up_and_a_quarter_more_does_not(scenario, budget, method):
    rate = budget.methods[method].fastest_rate
    assert fly(scenario, method, identifier_rate=rate).deadline_misses == 0
    assert fly(scenario, method, identifier_rate=1.25 * rate).deadline_misses > 0


@pytest.mark.parametrize("method", METHODS)
def test_latency_lies_between_the_critical_path_and_the_work(budget, method):
    each = budget.methods[method]
    rows = {row.workers: row for row in each.scaling}
    assert max(each.critical_path_s, each.work_s / 2) < rows[2].latency_s < each.work_s
    assert rows[1].speed_up == 1
    assert all(1 < row.speed_up < row.workers for row in each.scaling[1:])


def test_the_stages_are_those_of_seylers_cycle(budget):
    stages = {stage.stage: stage for stage in budget.methods["cm"].stages}
    wanted = {
        "eigenvalues",
        "inverse rows",
        "components",
        "quadrature",
        "join",
        "solve",
        "redesign",
    }
    assert wanted <= stages.keys()
    assert stages["quadrature"].tasks > stages["eigenvalues"].tasks
    assert stages["solve"].critical_s == stages["solve"].time_s


@pytest.mark.parametrize("method", METHODS)
def test_the_clocks_reach_from_far_too_slow_to_fast_enough(budget, method):
    slowest, *_, fastest = budget.methods[method].clocks
    assert slowest.redesigns <= 1 < 10 < fastest.redesigns
    assert slowest.deadline_misses > 0 == fastest.deadline_misses


def test_cm_gains_on_clde_as_parameters_multiply(budget):
    ratios = {size.p: size.clde_s / size.cm_s for size in budget.sizes if size.n == 8}
    assert ratios[64] > max(1, ratios[1])


def test_the_crossover_is_where_cm_stays_ahead():
    cm_s = {2: [3, 3, 3, 3], 3: [1, 3, 1, 1], 4: [1, 1, 1, 3]}
    sizes = [Size(n, p, s, 2, "") for n in cm_s for p, s in zip((1, 2, 4, 8), cm_s[n], strict=True)]
    assert Budget(None, 0, {}, {}, sizes, 0, ()).crossover == {2: None, 3: 4, 4: None}


def test_the_saved_budget_has_its_fields_tables_and_figures(budget, tmp_path):
    simid.save(budget, tmp_path)
    fields, page = summary(tmp_path), Page(tmp_path)
    assert {(row["method"], row["workers"]) for row in fields["budget"]} == {
        (method, workers) for method in METHODS for workers in (1, 2, 3, 4, 6, 8, 12, 16)
    }
    with (tmp_path / "budget.csv").open() as file:
        stored = [float(row["latency_s"]) for row in csv.DictReader(file)]
    assert stored == [row["latency_s"] for row in fields["budget"]]
    assert "is late in" in fields["conclusion"][0]
    assert {"quadrature", "control", "deadline"} <= set(page.figures["The slowest cycle"])
    assert len(page.figures) == 5


def test_the_command_reports_a_profile_that_the_control_task_overloads(tmp_path, capsys):
    profile = tmp_path / "slow.toml"
    profile.write_text('name = "<b>$x^$"\nspeed = 100')
    out = tmp_path / "out"
    arguments = ["budget", "f4e-envelope", "--profile", str(profile), "--out", str(out), *SHORT]
    assert main([*arguments, "--set", "computer.instant=true"]) == 0
    fields, page = summary(out), Page(out)
    assert "The control task alone needs" in capsys.readouterr().out
    assert "instant was switched off" in page.text
    assert "<b>$x^$" in page.text and "b" not in page.tags
    cm = fields["methods"]["cm"]
    assert cm["fewest_workers"] is cm["fastest_rate_hz"] is None
    assert cm["deadline_misses"] > 0
    assert [row["latency_s"] is None for row in fields["budget"]] == [True, False] * 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": [0]}, "workers must be whole numbers"),
        ({"workers": [1.5]}, "workers must be whole numbers"),
        ({"clocks": [np.nan]}, "clocks.0. is nan"),
        ({"clocks": [-1]}, "clock: .* greater than"),
        ({"clocks": [1] * 1000}, "the limit is 100"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_options_are_refused(scenario, options, message):
    with pytest.raises(simid.InputError, match=message):
        simid.timing_budget(scenario, **options)


def test_a_flight_that_never_identifies_has_no_budget(scenario):
    with pytest.raises(simid.InputError, match="nothing to time"):
        simid.timing_budget(scenario.with_values({"duration": 0.5}))
    with pytest.raises(simid.InputError, match="use load_scenario"):
        simid.timing_budget("f4e-envelope")


def test_a_budget_prints_as_one_short_line(budget):
    assert repr(budget).startswith(f"Budget({budget.scenario.name!r}")
    assert len(repr(budget)) < 100


def test_other_tasks_shape_the_clocks_that_are_tried_but_not_the_crossover():
    alone = small_study.scenario().with_values({"duration": 2, "computer.workers": 1})
    hog = {"name": "hog", "period": 0.5, "time": 0.1, "priority": 1}
    shared = simid.timing_budget(alone.with_values({"computer.tasks": [hog]}), workers=[1])
    assert shared.sizes == simid.timing_budget(alone, workers=[1], clocks=[1]).sizes
    clocks = [each.clock for each in shared.methods["cm"].clocks]
    # The hog fills its worker at a fifth of the rate, and fits a 20 ms control period at 5 times.
    assert (min(clocks), max(clocks)) == (1 / 8, 8)
