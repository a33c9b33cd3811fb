"""The decorator that compiles kernels and caches them safely.

numba's own cache misses an edit to a callee in another file, and lives beside the source, which
may be read-only. Here each module's kernels are cached in the user's cache folder, under a
digest of that module and of the kernels and constants that it imports.
"""

import functools
import gc
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fastmath flags would remove NaN checks.
_REORDER = {"reassoc", "contract"}
_digests: dict[str, str] = {}


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and dividing by zero gives inf or NaN."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile `function` like `kernel`, but optimised in full and free to reorder its sums."""
    return _compile(function, fastmath=_REORDER)


def _compile(function: F, **options: Any) -> F:
    root = _cache_root()
    config: Any = numba.config
    before = config.CACHE_DIR
    if root is not None:
        config.CACHE_DIR = str(root / _digest(function))
    try:
        compiler = numba.njit(
            cache=root is not None,
            nogil=True,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )
        return cast(F, compiler(function))
    finally:
        config.CACHE_DIR = before


def _digest(function: Callable[..., Any]) -> str:
    module = function.__module__
    if module not in _digests:
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(Path(__file__).read_bytes())
        for name, value in sorted(function.__globals__.items()):
            if isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            elif numba.extending.is_jitted(value):
                digest.update(_digests.get(value.__module__, "").encode())
            elif isinstance(value, ModuleType):
                digest.update(_digests.get(value.__name__, "").encode())
        _digests[module] = digest.hexdigest()[:16]
    return _digests[module]


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written. A shared temporary folder is never used, because
    another user could put code there."""
    user = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or "~/.cache"
    for folder in (
        os.environ.get("SIMID_CACHE_DIR"),
        os.environ.get("NUMBA_CACHE_DIR"),
        os.path.expanduser(os.path.join(user, "simid")),
        Path(__file__).parent / "__pycache__",
    ):
        if folder:
            try:
                os.makedirs(folder, exist_ok=True)
                tempfile.TemporaryFile(dir=folder).close()
            except OSError:
                continue
            return Path(folder)
    return None


class _Compiling(event.Listener):
    """Says once why the first run is slow, and shortens it.

    While one of simid's kernels compiles, the garbage collector rests and LLVM optimises less.
    Its higher levels unroll and vectorise every short loop, again in each caller, whereas the
    loops that matter are vectorised explicitly or marked `vector_kernel`. Other users of numba
    keep their own settings.
    """

    def __init__(self) -> None:
        self._said = False
        self._outer: list[tuple[Any, Any, bool]] = []

    def on_start(self, event: Any) -> None:
        config: Any = numba.config
        self._outer.append((config.OPT, config.LOOP_VECTORIZE, gc.isenabled()))
        dispatcher = event.data["dispatcher"]
        if not dispatcher.__module__.startswith("simid."):
            return
        gc.disable()
        if "fastmath" not in dispatcher.targetoptions:
            config.OPT, config.LOOP_VECTORIZE = type(config.OPT)(1), 0
        if not self._said:
            self._said = True
            kept = (
                "they are cached for later runs"
                if _cache_root()
                else "set SIMID_CACHE_DIR to a writable folder to keep them"
            )
            print(f"simid: compiling kernels (up to a minute); {kept}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        config: Any = numba.config
        config.OPT, config.LOOP_VECTORIZE, collecting = self._outer.pop()
        if collecting:
            gc.enable()


event.register("numba:compile", _Compiling())
