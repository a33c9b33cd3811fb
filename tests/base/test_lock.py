import errno
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from simid import InputError
from simid.base.lock import exclusively

HOLDER = """
import pathlib, sys
from simid.base.lock import exclusively
with exclusively(pathlib.Path(sys.argv[1]), ""):
    print(flush=True)
    input()
"""


def test_another_process_is_refused_until_the_holder_is_killed(tmp_path):
    file, pipes = tmp_path / "lock", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command = [sys.executable, "-c", HOLDER, file]
    with subprocess.Popen(command, cwd=Path(__file__).parents[2], **pipes) as holder:
        holder.stdout.readline()
        with pytest.raises(InputError, match="busy"), exclusively(file, "busy"):
            pass
        holder.kill()
    assert file.exists()
    with exclusively(file, "busy"):
        pass
    assert not file.exists()


def test_of_many_that_come_and_go_only_one_is_ever_inside(tmp_path):
    inside, seen = [], []

    def enter(_):
        try:
            with exclusively(tmp_path / "new" / "lock", "busy"):
                inside.append(1)
                time.sleep(0)
                seen.append(len(inside))
                inside.pop()
        except InputError:
            pass

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(enter, range(1000)))
    assert set(seen) == {1}


def test_a_file_system_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    with pytest.warns(UserWarning, match="cannot be locked"), exclusively(tmp_path / "lock", ""):
        pass


def test_a_folder_that_vanishes_while_it_is_being_made_is_made_again(tmp_path, monkeypatch):
    def once(*_):  # as if the last holder had made it, and then removed it
        monkeypatch.undo()
        raise FileExistsError

    monkeypatch.setattr("os.mkdir", once)
    with exclusively(tmp_path / "new" / "lock", "busy"):
        assert (tmp_path / "new").is_dir()
