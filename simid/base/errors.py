"""The exception and the warning that users catch."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input; a ValueError. The message is one line that names the cause and the remedy.

    Examples
    --------
    >>> import simid
    >>> try:
    ...     simid.load_scenario("f4e-damag")
    ... except simid.InputError as error:
    ...     print(error)
    there is no scenario or file 'f4e-damag'; did you mean 'f4e-damage'?
    """


class UserCodeError(InputError):
    """A script's own estimator, law or plant failed in flight. A study counts that as a failure of
    the method that was flying, where other bad input makes the whole trial invalid."""


class AccuracyWarning(UserWarning):
    """A result failed its own accuracy check and should not be trusted.

    Examples
    --------
    To stop at such a result, make the warning an error:

    >>> import simid, warnings
    >>> with warnings.catch_warnings(action="error", category=simid.AccuracyWarning):
    ...     simid.partial_fractions([1], [1, 3, 3, 1 + 1e-13])  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    simid.base.errors.AccuracyWarning: the poles near ... nearly coincide, ...
    """


def suggest(name: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: the nearest known one, or else the choices."""
    choices = list(known)
    by_case = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(name[:100].casefold(), by_case, n=1, cutoff=0.7)
    if near:
        return f"did you mean {by_case[near[0]]!r}?"
    if not choices:
        return "there are none to choose from"
    return "choose from " + ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")


def require_known(kind: str, names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse the first of `names` that is not `known`. `kind` is what the user would call it."""
    choices = dict.fromkeys(known)
    for name in names:
        if name not in choices:
            raise InputError(f"{kind} {name!r} is unknown; {suggest(str(name), choices)}")
