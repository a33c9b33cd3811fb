"""A script that brings its own plant and its own control law.

The plant is a made-up light aircraft whose pitch stiffness weakens at high angles of attack and
whose elevator ices up. The identifier knows only a linear model of it.

Run it with: python own_plant.py
"""

import control
import numpy as np

import simid


def aircraft(t, x, u, params):
    """Short-period dynamics. Ice takes 60% of the elevator's effect between 15 s and 35 s."""
    alpha, q = x
    effect = np.interp(t, [15.0, 35.0], [1.0, 0.4])
    stiffness = -8.0 * alpha * (1.0 - 4.0 * alpha**2)
    return [-2.0 * alpha + q - 0.15 * effect * u[0], stiffness - 3.0 * q - 12.0 * effect * u[0]]


def short_period(theta):
    """The model to identify, as (A, B)."""
    za, ma, mq, zde, mde = theta
    return [[za, 1.0], [ma, mq]], [[zde], [mde]]


class AlphaHold:
    """State feedback, and a feedforward that gives the commanded α in the steady state."""

    def design(self, system):
        """The gains for a control.StateSpace. Raising ValueError keeps the old ones."""
        feedback = control.place(system.A, system.B, [-4 + 3j, -4 - 3j])
        steady = np.linalg.solve(system.B @ feedback - system.A, system.B)
        return feedback, 1.0 / steady[0, 0]

    def command(self, gains, reading):
        """The elevator command for this step."""
        feedback, feedforward = gains
        return feedforward * reading.pilot[0] - feedback @ reading.outputs


scenario = simid.Scenario(
    {
        "duration": 50.0,
        "pilot": {
            "alpha": {
                "shape": "doublet",
                "amplitude": 0.05,
                "width": 2.0,
                "period": 6.0,
                "frequency": 5.0,
            }
        },
        "probing": {"de": {"shape": "sweep", "amplitude": 0.005, "band": [0.3, 2], "period": 5}},
        "sensors": {"alpha": {"noise": 0.0005}, "q": {"noise": 0.001}},
        "methods": ["cm", "fixed"],
    },
    name="own-plant",
    model=simid.Model.from_function(
        short_period,
        {"Za": -2.0, "Ma": -8.0, "Mq": -3.0, "Zde": -0.15, "Mde": -12.0},
        states=["alpha", "q"],
        inputs=["de"],
    ),
    plant=control.nlsys(aircraft, None, states=2, inputs=1, outputs=2),
    law=AlphaHold,
)

if __name__ == "__main__":
    run = simid.simulate(scenario, seed=1)
    for method, flight in run.flights.items():
        print(f"{method}: tracking error {flight.tracking_rms:.4f} rad")
    simid.save(run, "results/own-plant")
