"""A result's own notes and warnings. Format 2 kept them only among those that its report added."""

import re

from simid.files.results.saved import Saved

# The report's own sentences, as versions 0.1 and 0.2 worded them.
_ADDED = re.compile(
    r"""
    ^This\ was\ computed\ by\ simid
    | ^Probing\ on\ demand\ was\ on
    | ^The\ identifier\ (found\ that|could\ not\ tell)
    | ^The\ task\ .*\ (missed\ .*\ deadline|met\ its\ deadlines)
    | ^\S+\ (refused\ some\ redesigns|misses\ the\ requirement\ of|diverge[sd]\ at)
    | \ (detected\ an\ abrupt\ change\ at|gave\ no\ new\ estimate\ in)
    | \ took\ longer\ than\ the\ period\ of
    """,
    re.VERBOSE,
)


def own(saved: Saved, key: str) -> tuple[str, ...]:
    """Those of the summary's "notes" or "warnings" that came from the result."""
    return tuple(sentence for sentence in saved.summary[key] if not _ADDED.search(sentence))
