"""Which route the passes of `cm` take in flight, and how closely `cm` agrees with `clde`.

    python -m analysis.validation.routes

The fleet's vehicles fly every condition, and each figure is that of their worst flight. Computing
takes no time here, so that both methods hand their gains over at the same instants.
"""

import numpy as np

import simid
from analysis.support.markdown_table import print_table
from analysis.validation.fleet import CONDITIONS, TROUBLES, troubled
from simid.files.scenarios import built_in
from simid.simulation.simulate import simulate_compiled

ROUTES = ("vandermonde", "schur", "clde")


def figures(scenario):
    """Each route's share of the passes, and the largest gap between the two methods' estimates, as
    a share of each parameter's largest true value."""
    run = simulate_compiled(
        scenario.with_values({"computer": {"instant": True}}), 0, ["cm", "clde"]
    )
    cm, clde = (flight.identification for flight in run.flights.values())
    gap = np.abs(cm.theta - clde.theta) / np.abs(run.truth).max(axis=0)
    return [cm.routes.get(route, 0) / sum(cm.routes.values()) for route in ROUTES], gap.max()


def row(name):
    if name in TROUBLES:
        scenarios = [troubled(name, condition)[0] for condition in CONDITIONS]
    else:
        scenarios = [simid.load_scenario(name)]
    shares, gaps = zip(*map(figures, scenarios), strict=True)
    percentages = [f"{100 * share:.1f}" for share in min(shares)]
    return [f"`{name}`", len(scenarios[0].model.states), *percentages, f"{max(gaps):.0e}"]


if __name__ == "__main__":
    names = [name for name in built_in() if not name.startswith("jsbsim")]
    heads = ["Scenario", "States", "Inverse (%)", "Schur (%)", "CLDE (%)", "`cm` against `clde`"]
    print_table(heads, map(row, names))
