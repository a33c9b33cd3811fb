"""Write scenarios/short-period.csv, the simulated log of the manual's first fit."""

from pathlib import Path

import numpy as np

from analysis.support.fit_cases import TRIM_STATE, respond, short_period

DELAY_SAMPLES = 3


def main():
    case = short_period()
    late = np.concatenate([case.u[:1].repeat(DELAY_SAMPLES, axis=0), case.u[:-DELAY_SAMPLES]])
    case = case._replace(y=respond(case.model, late, case.dt, TRIM_STATE))
    u, y, dt = case.measured(np.random.default_rng(0))
    truth = zip(case.model.parameter_names, case.model.start, strict=True)
    header = [
        "# SIMULATED log of an invented aircraft: a 3-2-1-1 at 2 s and a doublet at 17 s",
        "# True values: " + " ".join(f"{name}={value:g}" for name, value in truth),
        f"# The elevator acts {DELAY_SAMPLES * dt:g} s late",
        "t,elevator,aoa,q",
        "s,rad,deg,rad/s",
    ]
    np.savetxt(
        Path(__file__).parents[2] / "scenarios" / "short-period.csv",
        np.c_[dt * np.arange(len(u)), u, np.degrees(y[:, 0]), y[:, 1]],
        fmt="%.2f,%.6f,%.3f,%.5f",
        header="\n".join(header),
        comments="",
    )


if __name__ == "__main__":
    main()
