"""What holds for every report, whatever it is about."""

import matplotlib
import numpy as np
import pytest

import simid
from simid.files.folder import ResultFolder
from simid.report import style, terminal
from simid.report.document import Plot, Report, Table
from simid.report.save import write
from tests.report.pages import Page, summary

NAMES = ["<b>", "$x^$", "=1+1", "[/bold]", ":smile:", "迎角", '"><i>']


def report_about(name):
    def draw():
        figure, (axes,) = style.panels(xlabel=name)
        axes.semilogy([1, 1000], label=name)
        style.legend(figure)
        return figure

    sections = [Table(name, [name], [[name]], name, brief=True), Plot("figure", draw, name)]
    return Report("run", name, [f"first {name}"], sections, {"x": np.nan}, {name: 1}, 7, [name])


@pytest.mark.parametrize("name", NAMES)
def test_a_name_stays_text(tmp_path, capsys, name):
    write(0, report_about(name), ResultFolder(tmp_path))
    page = Page(tmp_path)
    assert not page.tags & {"b", "i", "script", "link"}
    assert f"first {name}" in page.text
    assert page.figures["figure"].count(name) == 2
    assert "100" in page.figures["figure"]
    terminal.show(report_about(name))
    assert capsys.readouterr().out.count(name) == 5


def test_control_characters_are_spelt_out(tmp_path, capsys):
    report = report_about("a\x1b[2J\udcff")
    write(0, report, ResultFolder(tmp_path))
    assert r"a\x1b[2J\udcff" in Page(tmp_path).figures["figure"]
    terminal.show(report)
    assert "\x1b" not in capsys.readouterr().out


def test_the_summary_says_how_it_was_made(tmp_path):
    write(0, report_about("a"), ResultFolder(tmp_path))
    wanted = {"format": 3, "version": simid.__version__, "seed": 7, "settings": {"a": 1}, "x": None}
    assert summary(tmp_path).items() >= wanted.items()


def test_the_users_plot_settings_are_neither_used_nor_changed(tmp_path):
    with matplotlib.rc_context({"text.usetex": True}):
        write(0, report_about("a"), ResultFolder(tmp_path))
        assert matplotlib.rcParams["text.usetex"]
    assert "a" in Page(tmp_path).figures["figure"]


def test_thinning_keeps_the_peaks_and_the_ends():
    y = np.zeros(100_003)
    y[[777, 54_321]] = 5, -3
    x, kept = style.thin(np.arange(len(y)), y, 500)
    assert len(x) <= 502
    assert {(0, 0), (777, 5), (54_321, -3), (100_002, 0)} <= set(zip(x, kept, strict=True))


def test_only_a_result_can_be_saved(tmp_path):
    with pytest.raises(simid.InputError, match="a dict cannot be saved"):
        simid.save({}, tmp_path)
