import os
import subprocess
import sys
from pathlib import Path

import pytest

KERNEL = (
    "from simid.base.jit import kernel\n{imports}\n@kernel\ndef {name}():\n    return {value}\n"
)


@pytest.mark.parametrize(
    ("imports", "call"),
    [("from callee import inner", "inner()"), ("import callee", "callee.inner()")],
)
def test_an_edit_to_a_callee_reaches_its_cached_caller(tmp_path, imports, call):
    (tmp_path / "caller.py").write_text(KERNEL.format(imports=imports, name="outer", value=call))
    own = {"SIMID_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-B", "-c", "import caller; print(caller.outer())"]
    for value in (1, 2):
        (tmp_path / "callee.py").write_text(KERNEL.format(imports="", name="inner", value=value))
        printed = subprocess.check_output(command, cwd=tmp_path, env=os.environ | own, text=True)
        assert int(printed) == value
