"""A scenario that flies in a few hundredths of a second, and a study with every kind of outcome."""

import functools
import tomllib

import simid

TOML = """
duration = 6.0
methods = ["cm", "fixed", "ideal"]
truth = [{ time = 0.0, values = { Mde = -6.0 } }]
pilot.alpha = { shape = "doublet", amplitude = 0.05, start = 0.2, width = 1.0, period = 2.0 }
probing.de = { shape = "multisine", amplitude = 0.01, band = [0.5, 2.0], period = 2.0 }
sensors = { alpha = { noise = 0.0005 }, q = { noise = 0.0005 } }
envelope.alpha = 1.0
control = { law = "poles", poles = [[-3.0, 2.0], -2.0] }
parameters = { Ma = -4.0, Mq = -1.5, Mde = -5.0 }

[model]
states = ["alpha", "q"]
inputs = ["de"]
A = [[-1, 1], ["Ma", "Mq"]]
B = [[0], ["Mde"]]
units = { alpha = "rad", q = "rad/s", de = "rad" }
"""
# A reversed elevator makes cm diverge, and a negative noise level is invalid.
MIXED = {
    "dispersions": {
        "truth[0].values.Mde": {"list": [-6.0, -5.5, 60.0]},
        "sensors.q.noise": {"normal": [0.0005, 0.0005]},
    },
    "seed": 3,
    "runs": 16,
}


def scenario(**options):
    return simid.Scenario(tomllib.loads(TOML), **options)


@functools.cache
def mixed_study():
    return simid.monte_carlo(scenario(), **MIXED, jobs=1)
