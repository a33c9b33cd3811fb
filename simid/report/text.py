"""Numbers and names as they are shown to a reader."""

import math
import unicodedata
from collections.abc import Iterable, Mapping
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np

from simid.base.words import counted as counted

if TYPE_CHECKING:
    from simid.simulation.scenario import Scenario


def printable(text: str) -> str:
    """`text` with control characters spelt out, so that they cannot steer a terminal."""
    if text.isprintable():
        return text
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each).startswith("C") else each for each in text
    )


def cell(value: Any) -> str:
    """A table entry: whole numbers in full, others to four figures, a dash where there is none."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, Integral):
        return f"{value:,}"
    if isinstance(value, Real):
        number = float(value)
        if 1e3 <= abs(number) < 1e7:
            return f"{number:,.0f}"
        return "-" if math.isnan(number) else f"{number:.4g}"
    return "-" if value is None else printable(str(value))


def numeric_columns(rows: Iterable[Iterable[Any]]) -> list[bool]:
    """Which columns hold a number, and so are set flush right."""
    return [any(isinstance(each, Real) for each in column) for column in zip(*rows, strict=True)]


def percent(share: float) -> str:
    """A share as a percentage, to three figures."""
    if not math.isfinite(share):
        return "-"
    return f"{100 * share:.3g}%" if abs(share) < 9.9 else f"{100 * share:,.0f}%"


def times(ratio: float) -> str:
    """A ratio of errors in words."""
    return f"{ratio:,.2f} times" if ratio >= 1 else f"{percent(ratio)} of"


def tally(counts: Mapping[str, int]) -> str:
    """Counts by kind, commonest first."""
    ranked = sorted(counts.items(), key=lambda item: -item[1])
    return ", ".join(f"{kind} {count:,}" for kind, count in ranked if count) or "none"


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """An axis label: the signal's name, with its unit if the model's `units` table has one."""
    return f"{name} ({units[name]})" if units.get(name) else name


def tracking_unit(scenario: "Scenario") -> str:
    """The unit of the tracking figure, if the commanded outputs share one and are not weighted."""
    units = scenario.model.tables.model.units
    pilot = scenario.settings.pilot
    kinds = {units.get(name, "") if each.weight == 1 else "" for name, each in pilot.items()}
    return kinds.pop() if len(kinds) == 1 else ""


def tracking_label(scenario: "Scenario", name: str = "Tracking RMS") -> str:
    """The tracking figure as an axis label or a heading."""
    unit = tracking_unit(scenario)
    return f"{name} ({unit})" if unit else name
