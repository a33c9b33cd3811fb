"""Frames, figures and HTML of every kind of result."""

import numpy as np
import pytest
from matplotlib import pyplot

import simid
from tests.report.results import KINDS, result


@pytest.mark.parametrize("kind", [*KINDS, "flight"])
def test_a_result_shows_itself(kind):
    shown = result("run").flights["cm"] if kind == "flight" else result(kind)
    figure = shown.plot()
    assert pyplot.fignum_exists(figure.number)
    assert any(axes.has_data() for axes in figure.axes)
    pyplot.close(figure)
    assert "<table>" in shown._repr_html_()
    assert "<b>navigation" not in shown._repr_html_()
    with pytest.raises(simid.InputError, match="no figure 'x-ray'; choose from"):
        shown.plot("x-ray")
    with pytest.raises(simid.InputError, match="choose from") as refusal:
        shown.to_pandas("?")
    for table in str(refusal.value).partition("choose from ")[2].split(", "):
        assert not shown.to_pandas(table).empty


def test_the_frames_are_labelled():
    run, fit, replay, study, budget = map(result, KINDS)
    flight = run.flights["cm"]
    frame = flight.to_pandas()
    np.testing.assert_array_equal(frame.index, flight.time)
    np.testing.assert_array_equal(frame["output.q"], flight.outputs[:, 1])
    assert run.to_pandas().loc["cm"].equals(frame)
    assert flight.to_pandas("measured")["measured.de"][1.0] == flight.measured[50, 2]
    assert run.to_pandas("methods")["tracking_rms"]["cm"] == flight.tracking_rms
    assert fit.to_pandas()["estimate"]["Mq"] == fit.parameters["Mq"].estimate
    assert fit.to_pandas("covariance")["Mq"]["Mq"] == pytest.approx(
        fit.parameters["Mq"].stderr ** 2
    )
    assert replay.to_pandas()["estimate.Za"].iloc[-1] == replay.history.theta[-1, 0]
    assert study.to_pandas()["seed"][3] == study.plan.seed(3)
    assert budget.to_pandas()["latency_s.p50"]["clde"] == budget.methods["clde"].latency(50)


def test_a_frame_is_a_copy():
    flight = result("run").flights["cm"]
    frame = flight.to_pandas()
    frame.iloc[:] = 0.0
    assert flight.outputs.any()
