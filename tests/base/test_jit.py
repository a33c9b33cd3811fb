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


def run(tmp_path, program):
    """Run `program` beside a module `own` that has a kernel `two`."""
    module = tmp_path / "own.py"
    if not module.exists():
        module.write_text(KERNEL.format(imports="", name="two", value=2))
    own = {"SIMID_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(Path(__file__).parents[2])}
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(
        command, cwd=tmp_path, env=os.environ | own, text=True, capture_output=True, check=True
    )


OTHER_USER = """
import gc, re, numba, numpy as np
{first}
space = {{}}
exec("def scale(x):\\n    for i in range(len(x)):\\n        x[i] *= 3.0", space)
space["scale"].__module__ = None  # as from sympy.lambdify
scale, x = numba.njit(space["scale"]), np.ones(9)
scale(x)
vectors = len(re.findall(r"fmul <\\d+ x double>", scale.inspect_llvm(scale.signatures[0])))
config = numba.config
print(x[8], vectors, config.OPT, config.LOOP_VECTORIZE, repr(config.CACHE_DIR), gc.isenabled())
"""


def test_other_users_of_numba_get_the_same_code_after_simid_has_compiled(tmp_path):
    alone = run(tmp_path, OTHER_USER.format(first=""))
    after = run(tmp_path, OTHER_USER.format(first="import own; own.two()"))
    assert "compiling kernels" in after.stderr
    assert after.stdout == alone.stdout
    value, vectors = alone.stdout.split()[:2]
    assert float(value) == 3.0
    assert int(vectors) > 0


def test_a_truncated_cache_file_is_compiled_again_and_replaced(tmp_path):
    program = "import own; print(own.two())"
    run(tmp_path, program)
    for suffix in ("nbc", "nbi"):
        (file,) = (tmp_path / "cache").rglob(f"*.{suffix}")
        file.write_bytes(file.read_bytes()[:40])
        again = run(tmp_path, program)
        assert again.stdout == "2\n"
        assert "compiling kernels" in again.stderr
    assert run(tmp_path, program).stderr == ""


def test_kernels_compile_plainly_without_the_private_parts_of_numba(tmp_path):
    program = """
import sys, types, numba
public = types.ModuleType("numba")
public.njit, public.extending, public.config = numba.njit, numba.extending, types.ModuleType("c")
sys.modules["numba"], core, sys.modules["numba.core"] = public, sys.modules["numba.core"], None
import simid.base.jit
sys.modules["numba"], sys.modules["numba.core"] = numba, core
simid.base.jit._tolerate_damage(object())
import own
print(own.two(), len(own.two.signatures))
"""
    plain = run(tmp_path, program)
    assert (plain.stdout, plain.stderr) == ("2 1\n", "")
    assert not list(tmp_path.rglob("*.nbi"))


def test_a_constant_argument_compiles_no_second_copy_of_the_callee(tmp_path):
    (tmp_path / "own.py").write_text(
        "from simid.base.jit import kernel\n"
        "@kernel\ndef twice(k):\n    return 2 * k\n"
        "@kernel\ndef total(k):\n    return twice(0) + twice(1) + twice(k)\n"
    )
    program = "import own; print(own.total(5), len(own.twice.signatures))"
    assert run(tmp_path, program).stdout == "12 1\n"
