"""A small model, a table of known values, and ways to write that table."""

import numpy as np
import pytest

import simid

T = np.arange(40) / 50
VALUES = np.random.default_rng(0).normal(size=(40, 3)).round(4)
HEADER = "t,de,alpha,q"
ROWS = [f"{t:.2f},{de},{alpha},{q}" for t, (de, alpha, q) in zip(T, VALUES, strict=True)]
TEXT = "\n".join([HEADER, *ROWS]) + "\n"


def model(log=None, fit=None, **equations):
    table = {"states": ["alpha", "q"], "inputs": ["de"], "A": [["Za", 1], [-3, -1]]}
    table |= {"B": [[0], [1]], **equations}
    tables = {"model": table, "parameters": {"Za": -1}, "log": log or {}, "fit": fit or {}}
    return simid.Model(tables)


MODEL = model()


def read(folder, content, using=MODEL, **log):
    path = folder / "log.csv"
    if isinstance(content, list):
        content = "\n".join(content) + "\n"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return simid.read_log(path, using, **log)


def refusal(folder, content, using=MODEL, **log):
    with pytest.raises(simid.InputError) as caught:
        read(folder, content, using, **log)
    assert "\n" not in str(caught.value)
    return str(caught.value)


def stamped(stamps, heading="t"):
    """The sample's lines under other time stamps."""
    rows = [f"{stamp},{row.partition(',')[2]}" for stamp, row in zip(stamps, ROWS, strict=True)]
    return [f"{heading},de,alpha,q", *rows]


def signals(manoeuvre):
    return np.hstack([manoeuvre.u, manoeuvre.y])


def assert_holds(log, values=VALUES, dt=0.02):
    (manoeuvre,) = log.manoeuvres
    assert manoeuvre.dt == pytest.approx(dt, rel=1e-12)
    np.testing.assert_allclose(signals(manoeuvre), values, rtol=1e-12, atol=1e-12)


def noted(log, words):
    return any(words in note for note in log.notes)
