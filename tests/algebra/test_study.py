"""The study's own measures, on cases small enough to know the answer."""

from collections import Counter

import numpy as np
import pytest

from analysis.validation.seyler import inverses, sensitivities, sweep
from analysis.validation.seyler.exact import exact_inverse
from analysis.validation.seyler.systems import GROUPS


def test_the_series_have_seylers_lengths():
    assert [len(group) for group in GROUPS.values()] == [11, 9, 7, 10, 6]


def test_the_exact_inverse_of_a_complex_pair():
    assert (exact_inverse([1j, -1j], [1, 1]) == [[0.5, -0.5j], [0.5, 0.5j]]).all()


@pytest.mark.parametrize("values", [[-10, -9, -5, -4.2], [-1.1 + 2j, -1.1 - 2j, -0.3]])
def test_single_precision_is_not_quietly_widened(values):
    assert all(1e-9 < error < 1e-2 for error in inverses.errors(values, 1, single=True).values())


def test_a_sweep_is_measured_tabled_plotted_and_stored(tmp_path):
    modes, routes = np.array([[-1.0, 1], [0, -1 - 1e-6]]), Counter()
    point = sensitivities.errors(modes, np.random.default_rng(0), routes)
    assert max(point["cm"], point["clde"]) < 1e-9 < point["cm-1979"]
    assert routes.total() == 1

    sweeps = [sweep.Sweep("Pair", "gap", [1e-6], [point], log_x=True)]
    assert sweep.worst(sweeps)[0] == ["Systems", "cm-1979", "cm", "clde"]
    sweep.plot(sweeps, tmp_path / "plot.png", "Title", "error", (1e-17, 1e3))
    sweep.write_csv(sweeps, tmp_path / "points.csv")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert "Pair,gap,1e-06," in (tmp_path / "points.csv").read_text()
