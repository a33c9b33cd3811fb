"""What a run and a budget say about the [require] table."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

from simid.report.document import Table
from simid.report.text import cell
from simid.simulation.requirements import MARGINS, Check


def demand(key: str, limit: float) -> str:
    """A requirement in words."""
    if key == "diverged":
        return "no divergence"
    relation = "≥" if key in MARGINS else "≤"
    return f"{key} {relation} {cell(limit)}"


def failures(checks: Sequence[Check]) -> Iterator[str]:
    """A sentence for each requirement that was missed."""
    for check in checks:
        if check.met:
            continue
        missed = f"{check.method} misses the requirement of {demand(check.key, check.limit)}"
        if check.key == "diverged":
            yield f"{missed}."
        elif math.isnan(check.value):
            yield f"{missed}: there is no such figure."
        else:
            yield f"{missed}, with {cell(check.value)}."


def verdict(checks: Sequence[Check]) -> Iterator[str]:
    """One sentence, if there are requirements."""
    missed = sum(not check.met for check in checks)
    if missed:
        yield f"Failed: {missed} of {len(checks)} requirements were missed."
    elif checks:
        yield "Passed: every requirement was met."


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
