"""JitterTime's third example: the cost of an LQG loop whose task ranks below two others.

    python -m analysis.validation.jitter_cost

The case is that of Cervin's report TFRT-7658, which finds the cost about 28% lower at a period of
75 ms than at 195 ms. JitterTime computes the expected cost; here it is averaged over long flights.
"""

from functools import partial

import numpy as np
from scipy import linalg

import simid
from analysis.support.markdown_table import print_table

A = np.array([[0.0, 1.0], [1.0, 0.0]])
B = np.array([[0.0], [1.0]])
EFFORT = 0.01
VARIANCE = 0.01
JOB = 0.025


def sampled(dynamics, weight, time):
    """e^(dynamics·time), and the integral of its quadratic form in `weight` (Van Loan, 1978)."""
    n = len(dynamics)
    both = linalg.expm(np.block([[-dynamics.T, weight], [np.zeros((n, n)), dynamics]]) * time)
    return both[n:, n:], both[n:, n:].T @ both[:n, n:]


class Lqg:
    """The optimal law for the period `h`, if each command acted exactly JOB after its sample."""

    def __init__(self, h):
        held = np.block([[A, B], [np.zeros((1, 3))]])
        weight = np.diag([1.0, 0.0, EFFORT])
        (first, early), (second, late) = (sampled(held, weight, t) for t in (JOB, h - JOB))
        # On (x, the last command, the new one): the new command takes over after JOB.
        old = np.eye(3, 4)
        new = np.vstack([first[:2] @ np.eye(3, 4), np.eye(4)[3:]])
        cost = old.T @ early @ old + new.T @ late @ new
        self.step = second @ new
        a = self.step[:, :3]
        b = self.step[:, 3:]
        cross = cost[:3, 3:]
        own = cost[3:, 3:]
        s = linalg.solve_discrete_are(a, b, cost[:3, :3], own, s=cross)
        self.feedback = np.linalg.solve(own + b.T @ s @ b, b.T @ s @ a + cross.T)[0]
        transposed, noise = sampled(A.T, B @ B.T, h)
        p = linalg.solve_discrete_are(transposed, np.eye(2, 1), noise, [[VARIANCE]])
        self.correction = np.append(p[0] / (p[0, 0] + VARIANCE), 0.0)
        self.state = np.zeros(3)

    def design(self, system):
        return None

    def command(self, gains, reading):
        state = self.state + self.correction * (reading.outputs[0] - self.state[0])
        u = -self.feedback @ state
        self.state = self.step @ np.append(state, u)
        return u


def cost(period, seconds, seed):
    """The mean of y² + 0.01u² over one flight."""
    tasks = [
        {"name": "first", "period": 0.080, "time": 0.027, "priority": 1},
        {"name": "second", "period": 0.140, "time": 0.044, "priority": 2},
    ]
    tables = {
        "duration": seconds,
        "sample_rate": 1000,
        "model": {
            "states": ["y", "speed"],
            "inputs": ["u"],
            "outputs": ["y"],
            "A": [[0, 1], ["k", 0]],
            "B": B,
        },
        "parameters": {"k": 1.0},
        "pilot": {"y": {"amplitude": 0}},
        "process_noise": {"speed": 1.0},
        "sensors": {"y": {"noise": VARIANCE**0.5}},
        "control": {"rate": 1 / period},
        "computer": {"workers": 1, "control": {"time": JOB}, "tasks": tasks},
    }
    scenario = simid.Scenario(tables, law=partial(Lqg, period))
    flight = simid.simulate(scenario, seed, methods=["fixed"]).flights["fixed"]
    return float(np.mean(flight.outputs**2 + EFFORT * flight.surfaces**2))


if __name__ == "__main__":
    costs = np.array(
        [[cost(period, 1500, seed) for period in (0.075, 0.195)] for seed in range(10)]
    )
    lower = 100 * (1 - costs[:, 0] / costs[:, 1])
    row = [
        *(f"{each:.4f}" for each in costs.mean(axis=0)),
        (f"{lower.mean():.1f} ± {lower.std(ddof=1) / 10**0.5:.1f}"),
    ]
    print_table(["Cost at 75 ms", "At 195 ms", "Lower by (%)"], [row])
