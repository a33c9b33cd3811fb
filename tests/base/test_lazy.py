import subprocess
import sys

import pytest

import simid
import simid.algebra


@pytest.mark.parametrize("package", [simid, simid.algebra])
def test_every_public_name_loads_and_no_other(package):
    assert [getattr(package, name).__name__ for name in package.__all__] == package.__all__
    with pytest.raises(AttributeError, match="has no attribute 'missing'"):
        _ = package.missing


def test_algebra_needs_no_import_of_its_own_and_loads_nothing_heavy():
    code = "import sys, simid; print(simid.algebra.__name__, 'numpy' in sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code], text=True)
    assert printed.split() == ["simid.algebra", "False"]
