"""A result folder never loses a user's file or an earlier result."""

import errno
import json
import os
import signal
from pathlib import Path

import pytest

from simid import InputError
from simid.files.folder import claim


def write(path, command="run", **files):
    named = {name.replace("_", "."): [text] for name, text in files.items()}
    with claim(path) as folder:
        folder.write(command, named)


def check(path):
    with claim(path):
        pass


def contents(path):
    return {each.name: each.read_text() for each in path.iterdir() if each.name[0] != "."}


def test_a_rerun_replaces_its_own_files_and_removes_those_it_no_longer_writes(tmp_path):
    (tmp_path / "mine.csv").write_text("mine")
    write(tmp_path, report_html="1", cm_csv="1", clde_csv="1")
    write(tmp_path, report_html="2", cm_csv="2")
    assert contents(tmp_path) == {"mine.csv": "mine", "report.html": "2", "cm.csv": "2"}


def test_another_command_keeps_files_that_may_be_its_input(tmp_path):
    write(tmp_path, "fit", report_html="1", fitted_toml="1")
    write(tmp_path, "run", report_html="2")
    assert contents(tmp_path) == {"fitted.toml": "1", "report.html": "2"}
    write(tmp_path, "fit", report_html="3", fitted_toml="3")
    assert contents(tmp_path) == {"fitted.toml": "3", "report.html": "3"}


@pytest.mark.parametrize("name", ["report.html", "summary.json"])
@pytest.mark.parametrize("earlier_run", [False, True])
def test_a_users_page_or_summary_is_refused_before_computing(tmp_path, name, earlier_run):
    if earlier_run:
        write(tmp_path, report_html="1", summary_json="1")
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by simid"):
        check(tmp_path)


def test_a_users_file_keeps_its_name_and_the_result_takes_another(tmp_path):
    write(tmp_path, cm_csv="1", clde_csv="1")
    (tmp_path / "cm.csv").write_text("edited")
    (tmp_path / "clde.csv").write_text("edited")
    for text in "23":
        with pytest.warns(UserWarning, match="the new file is cm-2.csv"):
            write(tmp_path, cm_csv=text)
    assert contents(tmp_path) == {"cm.csv": "edited", "clde.csv": "edited", "cm-2.csv": "3"}


def test_checking_creates_nothing(tmp_path):
    check(tmp_path / "a" / "b")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("place", ["file", "file/below", "x" * 300])
def test_a_place_that_cannot_be_a_folder_is_refused(tmp_path, place):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError, match="cannot write to"):
        check(tmp_path / place)


@pytest.mark.parametrize("fault", [OSError(errno.ENOSPC, "No space left"), KeyboardInterrupt()])
def test_a_failure_while_writing_changes_nothing(tmp_path, fault):
    def failing():
        yield "half"
        raise fault

    write(tmp_path, report_html="1", cm_csv="1")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    with pytest.raises(type(fault)), claim(tmp_path) as folder:
        folder.write("run", {"report.html": ["2"], "cm.csv": failing()})
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_ctrl_c_between_renames_waits_for_the_last(tmp_path, monkeypatch):
    def interrupted(source, target, replace=Path.replace):
        signal.raise_signal(signal.SIGINT)
        return replace(source, target)

    write(tmp_path, report_html="1", cm_csv="1")
    monkeypatch.setattr(Path, "replace", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, report_html="2", cm_csv="2")
    signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == {"report.html": "2", "cm.csv": "2"}


def test_ctrl_c_as_the_hidden_subfolder_is_made_leaves_nothing_behind(tmp_path, monkeypatch):
    def interrupted(*arguments, mkdir=os.mkdir):
        mkdir(*arguments)
        signal.raise_signal(signal.SIGINT)

    write(tmp_path, report_html="1")
    earlier = set(tmp_path.iterdir())
    monkeypatch.setattr(os, "mkdir", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, report_html="2")
    signal.signal(signal.SIGINT, before)
    assert set(tmp_path.iterdir()) == earlier
    assert contents(tmp_path) == {"report.html": "1"}


def test_a_crash_between_renames_leaves_a_folder_that_can_be_used_again(tmp_path, monkeypatch):
    def crashing(source, target, replace=Path.replace):
        if target.name == "summary.json":
            raise SystemExit
        return replace(source, target)

    write(tmp_path, report_html="1", summary_json="1")
    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "replace", crashing)
        write(tmp_path, report_html="2", summary_json="2")
    write(tmp_path, report_html="3", summary_json="3")
    assert contents(tmp_path) == {"report.html": "3", "summary.json": "3"}


@pytest.mark.parametrize(
    ("text", "message"),
    [(json.dumps({"format": 99}), "has format 99"), ("[", "damaged"), ("[]", "damaged")],
)
def test_a_newer_or_damaged_manifest_is_refused(tmp_path, text, message):
    (tmp_path / ".simid-files.json").write_text(text)
    with pytest.raises(InputError, match=message):
        check(tmp_path)
