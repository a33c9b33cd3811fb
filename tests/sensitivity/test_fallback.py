"""The plain vectors give the answers of the hand-built ones."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PASSES = """
import numpy as np
from analysis.support.systems.reference import error, general_system, reference, sums_error
from simid.numerics.vectors import LANES
from simid.sensitivity.engine import Engine

assert LANES == 1
rng = np.random.default_rng(0)
for method, n, p, samples in CASES:
    system, u = general_system(rng, n, q=10, p=p), rng.normal(size=(samples, 2))
    y, dy = reference(system, u, 0.02, "linear")
    sums = Engine(method).normal_equations(system, u, y + 1, 0.02, np.ones(10), "linear")
    assert sums_error(sums, y + 1, np.ones(10), y, dy) < 1e-10
    if samples < 100:
        assert error(Engine(method).sensitivities(system, u, 0.02, "linear"), y, dy) < 1e-10
    attempt = sums.work.attempts[-1]
    print(attempt.route, attempt.factored, attempt.pairs > 0)
"""


def run(code, **variables):
    command, environment = [sys.executable, "-c", code], os.environ | variables
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_every_route_runs_on_plain_vectors_without_a_compiler():
    cases = "CASES = ('cm', 2, 3, 30), ('cm', 7, 2, 30), ('cm', 7, 60, 480)"
    routes = run(cases + PASSES, NUMBA_DISABLE_JIT="1").stdout.splitlines()
    assert routes == ["vandermonde False False", "schur False False", "schur True True"]


def test_the_plain_vectors_are_compiled_with_a_warning_if_the_others_cannot_be_built():
    broken = "import sys; sys.modules['simid.numerics.llvm_vectors'] = None; "
    done = run(broken + "CASES = [('clde', 5, 9, 60)]" + PASSES, SIMID_PLAIN_KERNELS="")
    assert "the kernels will be slower" in done.stderr
