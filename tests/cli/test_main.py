"""Exit statuses, help, list and new."""

import errno
import os
import subprocess
import sys
from pathlib import Path

import pytest

from simid.cli.options import toml_value
from simid.files.scenarios import built_in


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fly", "No such command"),
        ("run", "Missing argument"),
        ("run small.toml --sed 1", "see simid run --help"),
        ("run small.toml --seed -1", "--seed"),
        ("run f4e-envelop", "did you mean 'f4e-envelope'"),
        ("run short-period", "simid new short-period"),
        ("fit flight.csv small.toml", "named like a log"),
        ("run missing.toml", "no such file"),
        ("run small.toml --set duration", "needs KEY=VALUE"),
        ("run small.toml --set duraton=1", "did you mean 'duration'"),
        ("run small.toml --set duration=nan", "finite"),
        ("run small.toml --set computer.profile=none.toml", "no such file"),
        ("run small.toml --out small.toml", "cannot write to small.toml"),
        ("run 'a\x1b[2J\nb.toml'", r"a\x1b[2J b.toml"),
        ("new f4e", "the example 'f4e' is unknown"),
        ("montecarlo small.toml", "--runs"),
        ("montecarlo small.toml --runs 1 --disperse duration=3", "normal(MEAN,SD)"),
        ("montecarlo small.toml --runs 1 --disperse 'duration=norml(1,2)'", "mean 'normal'"),
        ("montecarlo small.toml --runs 1 --trial 1", "there is no trial 1"),
    ],
)
def test_bad_input_is_one_line_and_leaves_nothing(command, line, message):
    assert message in command(line, 2)
    assert [path.name for path in Path().iterdir()] == ["small.toml"]


@pytest.mark.parametrize(
    ("fault", "message"),
    [(RuntimeError("two\nlines"), "RuntimeError: two lines"), (KeyboardInterrupt, "interrupted")],
)
def test_any_other_failure_is_one_line(command, monkeypatch, fault, message):
    def fail(*arguments, **options):
        raise fault

    monkeypatch.setattr("simid.simulation.simulate.simulate", fail)
    assert message in command("run small.toml", 1)
    assert "cannot write" in command("run small.toml --out small.toml/x", 2)


def test_a_full_disk_leaves_the_earlier_results(command, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    command("run small.toml --out out --set 'methods=[\"fixed\"]'")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in command("run small.toml --out out --set 'methods=[\"ideal\"]'", 1)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[cm, cm-1979]", ["cm", "cm-1979"]),
        ('["cm","fixed"]', ["cm", "fixed"]),  # a shell drops these quotes unless they are quoted
        ("[.5,2]", [0.5, 2]),
        ("[[-3, 2], -1]", [[-3, 2], -1]),
        ("skip", "skip"),
    ],
)
def test_a_value_may_be_looser_than_toml(text, value):
    assert toml_value(text) == value


def test_help_loads_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "simid", "--help"]
    done = subprocess.run(arguments, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "montecarlo" in done.stdout
    assert "typer" in loaded
    assert not loaded & {"numpy", "numba", "pydantic", "matplotlib", "pandas", "control"}


def test_list_names_every_scenario_and_example(command):
    printed = command("list")
    assert all(name in printed for name in [*built_in(), "short-period"])


def test_new_copies_and_never_overwrites(command):
    assert "simid run f4e-damage.toml" in command("new f4e-damage")
    copy = Path("f4e-damage.toml")
    assert copy.read_bytes() == built_in()["f4e-damage"].read_bytes()
    copy.write_text("mine")
    assert "f4e-damage.toml" in command("new f4e-damage", 2)
    assert copy.read_text() == "mine"


def test_new_copies_all_of_an_example_or_none(command):
    Path("short-period.model.toml").write_text("mine")
    command("new short-period", 2)
    assert not Path("short-period.csv").exists()
    command("new short-period --out other")
    copied = {path.name for path in Path("other").iterdir()}
    assert copied == {"short-period.csv", "short-period.model.toml"}
