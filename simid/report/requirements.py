"""What a run and a budget say about the [require] table."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from simid.report.document import Table
from simid.report.text import cell
from simid.simulation.requirements import MARGINS, Check


def demand(key: str, limit: float) -> str:
    """A requirement in words."""
    return (
        "no divergence"
        if key == "diverged"
        else f"{key} {'≥' if key in MARGINS else '≤'} {cell(limit)}"
    )


def failures(checks: Sequence[Check]) -> Iterator[str]:
    """A sentence for each requirement that was missed."""
    for method, key, limit, value, met in checks:
        if not met:
            found = (
                ""
                if key == "diverged"
                else ": there is no such figure"
                if math.isnan(value)
                else f", with {cell(value)}"
            )
            yield f"{method} misses the requirement of {demand(key, limit)}{found}."


def verdict(checks: Sequence[Check]) -> Iterator[str]:
    """One sentence, if there are requirements."""
    missed = sum(not check.met for check in checks)
    if checks:
        yield (
            f"Failed: {missed} of {len(checks)} requirements were missed."
            if missed
            else "Passed: every requirement was met."
        )


def table(checks: Sequence[Check]) -> Table:
    """Every check."""
    rows = [
        [c.method, demand(c.key, c.limit), None if c.key == "diverged" else c.value, c.met]
        for c in checks
    ]
    return Table("Requirements", ["Method", "Requirement", "Found", "Met"], rows)


def fields(checks: Sequence[Check]) -> dict[str, Any]:
    """The part of summary.json."""
    return {"requirements": [check._asdict() for check in checks]} if checks else {}
