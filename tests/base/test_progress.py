import pytest

from simid import InputError
from simid.base.progress import Lines, reporting, track


def work():
    with track("Trials", 3, done=1) as advance:
        for _ in range(2):
            with reporting(True), track("Flights", 5) as inner:
                inner(5)
            advance()


def test_only_the_outermost_count_is_heard():
    heard = []
    with reporting(lambda *count: heard.append(count)), reporting(True):
        work()
    work()
    assert heard == [("Trials", 1, 3), ("Trials", 2, 3), ("Trials", 3, 3)]


@pytest.mark.parametrize(("seconds", "lines"), [(0.0, 3), (3600.0, 0)])
def test_lines_go_to_standard_error_and_are_spaced_in_time(capsys, seconds, lines):
    with reporting(Lines(seconds)):
        work()
    printed, errors = capsys.readouterr()
    assert printed == ""
    assert errors.splitlines() == [f"simid: Trials: {k + 1} of 3 done" for k in range(lines)]


@pytest.mark.parametrize("terminal", [True, False])
def test_the_bar_needs_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("rich.console.Console.is_terminal", terminal)
    with reporting(True):
        work()
    printed, errors = capsys.readouterr()
    assert (printed, "3/3" in errors) == ("", terminal)


def test_anything_else_is_refused():
    with pytest.raises(InputError, match="progress must be"), reporting("bar"):
        work()
