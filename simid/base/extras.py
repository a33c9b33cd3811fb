"""Optional dependencies."""

import importlib
from types import ModuleType

from simid.base.errors import InputError


def import_extra(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"this needs the package {module}, which is not installed; "
            f'run: pip install "simid[{extra}]"'
        ) from None
