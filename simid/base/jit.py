"""The decorator that compiles kernels and caches them safely.

numba's own cache misses an edit to a callee in another file, and lives beside the source, which
may be read-only. Here each module's kernels are cached in the user's cache folder, under a
digest of that module and of the kernels and constants that it imports.

Five conveniences rest on parts of numba that it does not promise to keep: the cache folder, the
recovery from a damaged cache file, the quicker compilation, kernels that count no references, and
one compilation for constant and variable arguments alike. Each is dropped if its part is missing,
and what is left is a plain `numba.njit`.
"""

import builtins
import contextlib
import dis
import enum
import functools
import gc
import hashlib
import os
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])

# Reordering sums lets loops vectorise. The other fastmath flags would remove NaN checks.
_REORDER = {"reassoc", "contract"}
CHECKED = False
"""Whether `direct` kernels check their arguments after all, as they do in a test."""
_digests: dict[str, str] = {}
_optimised_in_full: dict[Any, bool] = {}  # by kernel; other functions are not simid's to tune


def kernel(function: F) -> F:
    """Compile `function`. It releases the GIL, and dividing by zero gives inf or NaN."""
    return _compile(function)


def vector_kernel(function: F) -> F:
    """Compile `function` like `kernel`, but optimised in full and free to reorder its sums."""
    return _compile(function, fastmath=_REORDER)


def direct(compiled: F) -> F:
    """A kernel for a hot loop, whose arguments always have the types that they first had.

    numba then need not work out their types again, which for named tuples takes longer than
    most kernels. Nothing checks them, so give it only arrays that simid made, in C order.
    """
    dispatcher = cast(Any, compiled)
    entry = None
    if not numba.extending.is_jitted(dispatcher):
        return compiled

    def call(*arguments: Any) -> Any:
        nonlocal entry
        if entry is None or CHECKED:
            types = tuple(map(numba.typeof, arguments))
            found = dispatcher.compile(types)
            if entry not in (None, found):
                raise TypeError(f"{dispatcher.__name__} was given other types than at first")
            entry = found
        return entry(*arguments)

    return cast(F, call)


def _allocates(function: Callable[..., Any]) -> bool:
    """Whether a kernel may come to own an array. One that does not need not count references.

    A name that is not defined yet may be anything.
    """
    space = vars(builtins) | function.__globals__
    steps = [each for each in dis.get_instructions(function) if each.opname == "LOAD_GLOBAL"]
    used = [space.get(each.argval, np) for each in steps]
    for module in [each for each in used if isinstance(each, ModuleType)]:
        used += [vars(module).get(name) for name in function.__code__.co_names]
    return _returns_array(function) or any(
        _returns_array(cast(Any, each).py_func)
        if numba.extending.is_jitted(each)
        else each is np or (isinstance(each, FunctionType) and _allocates(each))
        for each in used
    )


def _returns_array(function: Callable[..., Any]) -> bool:
    return function.__annotations__.get("return", np.ndarray) not in (
        None,
        bool,
        int,
        float,
        complex,
    )


def _compile(function: F, **options: Any) -> F:
    compiler = functools.partial(numba.njit, function, nogil=True, error_model="numpy", **options)
    if _accepts("_nrt"):
        compiler = functools.partial(compiler, _nrt=_allocates(function))
    if _accepts("no_cfunc_wrapper"):
        compiler = functools.partial(compiler, no_cfunc_wrapper=True)
    root = _cache_root()
    config = cast(Any, numba.config)
    if root is None or not hasattr(config, "CACHE_DIR"):
        dispatcher = compiler()
    else:
        before = config.CACHE_DIR
        config.CACHE_DIR = str(root / _digest(function))
        try:
            dispatcher = compiler(cache=True)
        finally:
            config.CACHE_DIR = before
        _tolerate_damage(dispatcher)
    _ignore_literals(dispatcher)
    _optimised_in_full[dispatcher] = bool(options)
    return cast(F, dispatcher)


def _ignore_literals(dispatcher: Any) -> None:
    """Have a call such as f(0) use the code for any integer.

    numba gives each constant a type of its own, and would compile the callee again for it.
    """
    try:
        template_for = dispatcher.get_call_template
        general = cast(Any, numba.types).unliteral
    except AttributeError:
        return

    def template_for_any_value(arguments: Any, keywords: Any) -> Any:
        return template_for(tuple(map(general, arguments)), keywords)

    dispatcher.get_call_template = template_for_any_value


def _accepts(option: str) -> bool:
    try:
        return hasattr(numba.core.cpu.CPUTargetOptions, option)
    except AttributeError:
        return False


def _tolerate_damage(dispatcher: Any) -> None:
    """Have a cache file that cannot be read compiled again, and carry on if it cannot be saved."""
    try:
        cache = dispatcher._cache
        load = cache.load_overload
        save = cache.save_overload
        empty_index = cache.flush
    except AttributeError:
        return

    def load_if_whole(*arguments: Any) -> Any:
        try:
            return load(*arguments)
        except Exception:  # unpickling a damaged file can raise anything
            return None

    def save_over_damage(*arguments: Any) -> None:
        with contextlib.suppress(OSError):
            try:
                save(*arguments)
            except OSError:
                raise
            except Exception:  # saving starts by reading the index
                empty_index()
                save(*arguments)

    cache.load_overload = load_if_whole
    cache.save_overload = save_over_damage


def _digest(function: Callable[..., Any]) -> str:
    module = function.__module__
    if module not in _digests:
        digest = hashlib.sha256(Path(function.__code__.co_filename).read_bytes())
        digest.update(Path(__file__).read_bytes())
        for name, value in sorted(function.__globals__.items()):
            if isinstance(value, int | float):
                digest.update(f"{name}={value}".encode())
            elif isinstance(value, enum.EnumType):
                digest.update(repr(value.__members__).encode())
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


class _Compiling:
    """Says once why the first run is slow, and shortens it.

    While one of simid's kernels compiles, the garbage collector rests and LLVM optimises less.
    Its higher levels unroll and vectorise every short loop, again in each caller, whereas the
    loops that matter are vectorised explicitly or marked `vector_kernel`. Nothing is touched
    while anyone else's function compiles. numba compiles under one lock, so threads cannot mix.
    """

    def __init__(self) -> None:
        self._said = False
        self._outer: list[tuple[dict[str, Any], bool]] = []

    def on_start(self, event: Any) -> None:
        in_full = _optimised_in_full.get(_dispatcher(event))
        if in_full is None:
            return
        self._outer.append((_settings(), gc.isenabled()))
        gc.disable()
        # A vector kernel gets the user's settings even when its caller is being compiled.
        users = self._outer[0][0]
        vars(numba.config).update(users if in_full else _lowered(users))
        if not self._said and not os.environ.get("SIMID_QUIET"):
            self._said = True
            kept = (
                "they are cached for later runs"
                if _cache_root()
                else "set SIMID_CACHE_DIR to a writable folder to keep them"
            )
            print(f"simid: compiling kernels (about a minute); {kept}", file=sys.stderr)

    def on_end(self, event: Any) -> None:
        if _dispatcher(event) in _optimised_in_full:
            settings, collecting = self._outer.pop()
            vars(numba.config).update(settings)
            if collecting:
                gc.enable()


def _dispatcher(event: Any) -> Any:
    try:
        return event.data["dispatcher"]
    except (AttributeError, KeyError, TypeError):
        return None


def _settings() -> dict[str, Any]:
    known = vars(numba.config)
    return {name: known[name] for name in ("OPT", "LOOP_VECTORIZE") if name in known}


def _lowered(settings: dict[str, Any]) -> dict[str, Any]:
    limits = {"OPT": 1, "LOOP_VECTORIZE": 0}
    try:
        return {
            name: type(value)(min(int(value), limits[name])) for name, value in settings.items()
        }
    except (TypeError, ValueError):
        return settings


def _listen() -> None:
    with contextlib.suppress(ImportError, AttributeError, TypeError, ValueError):
        from numba.core import event

        listener = type("Listener", (_Compiling, event.Listener), {})
        event.register("numba:compile", listener())


_listen()
