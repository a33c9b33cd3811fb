"""The exception and the warning that users catch."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input; a ValueError. The message is one line that names the cause and the remedy."""


class UserCodeError(InputError):
    """A script's own estimator, law or plant failed in flight. A study counts that as a failure of
    the method that was flying, where other bad input makes the whole trial invalid."""


class AccuracyWarning(UserWarning):
    """A result failed its own accuracy check and should not be trusted.

    To stop at such a result, call `warnings.simplefilter("error", simid.AccuracyWarning)`.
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
