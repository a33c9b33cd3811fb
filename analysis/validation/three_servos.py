"""TrueTime's three servos, whose controllers ask more of one processor than it has.

    python -m analysis.validation.three_servos

The plants, the PID law and the tasks are those of the TrueTime manual. Each servo is flown by
itself, with the other two controllers as tasks on its computer.
"""

from functools import partial

import simid
from analysis.support.markdown_table import print_table

PERIODS = (0.006, 0.005, 0.004)
JOB = 0.002
GAIN = 0.96
INTEGRAL_TIME = 0.12
DERIVATIVE_TIME = 0.049
SET_POINT_WEIGHT = 0.5
FILTER = 10


class Pid:
    """A PID law for the period `h`, with a filtered derivative of the output."""

    def __init__(self, h):
        self.h = h
        self.integral = 0.0
        self.derivative = 0.0
        self.before = 0.0

    def design(self, system):
        return None

    def command(self, gains, reading):
        y = reading.outputs[0]
        wanted = reading.pilot[0]
        change = FILTER * GAIN * (self.before - y)
        self.derivative = (
            DERIVATIVE_TIME * (self.derivative + change) / (FILTER * self.h + DERIVATIVE_TIME)
        )
        u = GAIN * (SET_POINT_WEIGHT * wanted - y) + self.integral + self.derivative
        self.integral += GAIN * self.h * (wanted - y) / INTEGRAL_TIME
        self.before = y
        return u


def fly(period, scheduler):
    """Three seconds of the servo with this period. It is lost if it strays to 10 times its step."""
    others = [{"name": f"{1e3 * h:g} ms", "period": h, "time": JOB} for h in PERIODS if h != period]
    tables = {
        "duration": 3.0,
        "sample_rate": 1000,
        "model": {
            "states": ["y", "speed"],
            "inputs": ["u"],
            "outputs": ["y"],
            "A": [[0, 1], [0, -1]],
            "B": [[0], ["k"]],
        },
        "parameters": {"k": 1000},
        "pilot": {"y": {"shape": "doublet", "width": 0.4, "period": 0.8, "frequency": 30}},
        "envelope": {"y": 10},
        "control": {"rate": 1 / period},
        "computer": {
            "workers": 1,
            "scheduler": scheduler,
            "control": {"time": JOB},
            "tasks": others,
        },
    }
    scenario = simid.Scenario(tables, law=partial(Pid, period))
    return simid.simulate(scenario, methods=["fixed"]).flights["fixed"]


def outcome(scheduler):
    """The jobs that each controller finished, and the periods of the loops that were lost."""
    flights = [fly(period, scheduler) for period in PERIODS]
    tasks = flights[-1].tasks
    finished = [tasks[name].finished for name in ("6 ms", "5 ms", "control")]
    return finished, [h for h, flight in zip(PERIODS, flights, strict=True) if flight.diverged]


if __name__ == "__main__":
    rows = []
    for scheduler in ("fixed-priority", "edf"):
        finished, lost = outcome(scheduler)
        rows.append([scheduler, *finished, ", ".join(f"{1e3 * h:g} ms" for h in lost) or "none"])
    print_table(["Scheduler", "Jobs at 6 ms", "5 ms", "4 ms", "Loops lost"], rows)
