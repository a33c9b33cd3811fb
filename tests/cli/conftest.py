"""Commands run in this process, in an empty folder."""

import re
import shlex

import pytest

from simid.cli.main import main
from tests.studies.small_study import TOML

PATIENCE = re.compile(r"compiling kernels|[\d,]+ of [\d,]+ done$")


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run a command line beside small.toml, check its exit status and return what it said.

    A failure must be one line on standard error.
    """
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SIMID_DEBUG", raising=False)
    (tmp_path / "small.toml").write_text(TOML)

    def run(line, status=0):
        found = main(shlex.split(line))
        printed, errors = capsys.readouterr()
        errors = [each for each in errors.splitlines() if not PATIENCE.search(each)]
        assert (found, len(errors)) == (status, 1 if status else 0), errors
        return errors[0] if status else printed

    return run
