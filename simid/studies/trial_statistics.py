"""The statistics of a table of trials. They depend on the table alone, and None means no value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import betaincinv, ndtri

from simid.base.arrays import Floats
from simid.simulation.methods import BASELINES

CONFIDENCE = 0.95
PERCENTILES = (0, 5, 50, 95, 100)
_COUNTS = ("cycles", "deadline_misses", "skipped_cycles", "refused_redesigns")

Statistics = dict[str, Any]


def summarise(trials: pd.DataFrame, methods: Sequence[str], names: Sequence[str]) -> Statistics:
    """Statistics for each of `methods`, whose parameters have `names`."""
    flown = trials[trials["outcome"] != "invalid"]
    return {
        "trials": len(trials),
        "invalid": len(trials) - len(flown),
        "diverged": int((trials["outcome"] == "diverged").sum()),
        "methods": {method: _method(flown, method, methods, names) for method in methods},
    }


def proportion(count: int, total: int) -> Statistics:
    """A share with Clopper and Pearson's interval, which holds even for no cases or all."""
    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(count, total - count + 1, tail) if count else 0.0
    high = betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    share = count / total if total else None
    return {"count": count, "probability": share, "low": float(low), "high": float(high)}


def spread(values: Floats) -> Statistics:
    """The distribution of those `values` that are finite."""
    values = values[np.isfinite(values)]
    keys = ("mean", "std", "min", "p05", "median", "p95", "max")
    figures: list[float | None] = [None] * len(keys)
    if len(values):
        deviation = float(values.std(ddof=1)) if len(values) > 1 else None
        figures = [float(values.mean()), deviation, *np.percentile(values, PERCENTILES).tolist()]
    return {"count": len(values), **dict(zip(keys, figures, strict=True))}


def percentiles(values: Floats) -> Floats:
    """A row of PERCENTILES for each column's finite values, without `nanpercentile`'s loop."""
    ranked = np.sort(np.where(np.isfinite(values), values, np.nan), axis=0)
    last = np.maximum(np.isfinite(ranked).sum(axis=0) - 1, 0)
    places = np.outer(PERCENTILES, last) / 100
    below, above = (
        np.take_along_axis(ranked, rounded(places).astype(int), axis=0)
        for rounded in (np.floor, np.ceil)
    )
    return (below + places % 1 * (above - below)).T


def _method(
    flown: pd.DataFrame, method: str, methods: Sequence[str], names: Sequence[str]
) -> Statistics:
    def column(key: str, of: str = method) -> Floats:
        name = f"{of}.{key}"
        return flown[name].to_numpy(float) if name in flown else np.full(len(flown), np.nan)

    tracking = column("tracking_rms")
    divergence = proportion(int(np.isfinite(column("diverged_at")).sum()), len(flown))
    # The points of a sweep share their noise, so together they are no independent sample.
    independent = flown["point"].nunique() <= 1
    found = {
        "divergence": divergence if independent else divergence | {"low": None, "high": None},
        "tracking_rms": spread(tracking),
        "against": {
            other: _paired(tracking, column("tracking_rms", other))
            for other in BASELINES
            if other in methods and other != method
        },
    }
    if f"{method}.cycles" not in flown:
        return found
    routes = sorted(key for key in flown if key.startswith(f"{method}.routes."))
    return found | {
        **{key: int(np.nansum(column(key))) for key in _COUNTS},
        "trials_with_misses": int((column("deadline_misses") > 0).sum()),
        "routes": {key.rpartition(".")[2]: int(flown[key].sum()) for key in routes},
        "convergence_time": spread(column("convergence_time")),
        "parameters": {
            name: _accuracy(column(f"error.{name}"), column(f"stderr.{name}"), independent)
            | {"convergence_time": spread(column(f"convergence_time.{name}"))}
            for name in names
        },
    }


def _paired(own: Floats, other: Floats) -> Statistics:
    """Two methods on the same noise. To diverge is to track worse than any finished flight."""
    better = np.nan_to_num(own, nan=np.inf) < np.nan_to_num(other, nan=np.inf)
    with np.errstate(all="ignore"):
        return {"better": int(better.sum()), "ratio": spread(own / other)}


def _accuracy(error: Floats, stderr: Floats, independent: bool) -> Statistics:
    """The final errors of one parameter, beside the standard errors that were claimed for them."""
    known = np.isfinite(error)
    error, stderr = error[known], stderr[known]
    errors, variance = spread(error), spread(stderr**2)["mean"]
    scatter, count = errors["std"], len(error)
    inside = np.abs(error) <= ndtri((1 + CONFIDENCE) / 2) * stderr
    return {
        "bias": errors["mean"],
        "bias_stderr": scatter / count**0.5 if scatter is not None and independent else None,
        "scatter": scatter,
        "predicted": None if variance is None else variance**0.5,
        "coverage": float(inside.mean()) if count else None,
    }
