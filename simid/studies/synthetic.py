"""Random models of any size, for questions about cost that no one aircraft can answer."""

from typing import Any

import numpy as np
from scipy.linalg import block_diag

from simid.model.model import Model
from simid.simulation.scenario import Scenario


def random_model(n: int, r: int, p: int) -> Model:
    """A dense, stable model with y = x, in which p entries of A and B are parameters.

    Its modes lie between 0.7 and 10 rad/s, and about half of its states belong to oscillations.
    """
    rng = np.random.default_rng([n, r, p])
    pairs = (n + 1) // 4
    speeds = rng.permutation(np.geomspace(0.7, 10.0, n - pairs))
    modes = [w * np.array([[-0.6, 0.8], [-0.8, -0.6]]) for w in speeds[:pairs]]
    turn = np.linalg.qr(rng.normal(size=(n, n)))[0]
    a = turn @ block_diag(*modes, *-speeds[pairs:]) @ turn.T
    rows = np.hstack([a, 3 * rng.normal(size=(n, r))]).tolist()
    parameters = {}
    for k, place in enumerate(rng.choice(n * (n + r), p, replace=False)):
        i, j = divmod(int(place), n + r)
        parameters[f"p{k}"] = {"start": rows[i][j], "scale": 1.0}
        rows[i][j] = f"p{k}"
    states = [f"x{i}" for i in range(n)]
    equations = {
        "states": states,
        "inputs": [f"u{i}" for i in range(r)],
        "outputs": states,
        "A": [row[:n] for row in rows],
        "B": [row[n:] for row in rows],
    }
    return Model({"model": equations, "parameters": parameters})


def random_scenario(n: int, r: int, p: int, *, law: str, window: float | None) -> Scenario:
    """A short flight of `random_model`, whose parameters drift while its inputs are probed."""
    model = random_model(n, r, p)
    duration = (window or 2.0) + 4.0
    drifted = dict(zip(model.parameter_names, (1.1 * model.start).tolist(), strict=True))
    probe = {"shape": "multisine", "amplitude": 0.5, "band": [0.2, 3.0], "period": 5.0}
    control: dict[str, Any] = {"law": law}
    if law != "lqr":
        poles = [1.2 * z for z in np.linalg.eigvals(model.system(model.start).A) if z.imag >= 0]
        control["poles"] = [-0.4, *([z.real, z.imag] if z.imag else z.real for z in poles)]
    tables = {
        "duration": duration,
        "truth": [{"time": 0.0}, {"time": duration, "values": drifted}],
        "pilot": {"x0": {"shape": "doublet", "amplitude": 0.2, "width": 1.0, "period": 3.0}},
        "probing": dict.fromkeys(model.inputs, probe),
        "sensors": {name: {"noise": 0.003} for name in model.outputs},
        "control": control,
        "identifier": {"window": window},
    }
    return Scenario(
        tables, name=f"n = {n}, r = {r}, p = {p}, {law}, window = {window}", model=model
    )
