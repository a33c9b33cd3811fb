"""Which of a study's varied values go with its failures.

The points of a sweep share their noise and their draws, so its trials are not independent. Only
its repeats are, and every test here counts a repeat once.
"""

from typing import Any

import numpy as np
import pandas as pd
import scipy  # scipy.stats is slow to import, and loads on first use

from simid.base.arrays import Bools, Floats

_SIGNIFICANT = 0.01  # the p below which a value is said to go with the failures


def drivers(trials: pd.DataFrame, met: Bools) -> list[dict[str, Any]]:
    """The varied values that set the trials that failed apart from those `met`, clearest first."""
    if met.all() or not met.any():
        return []
    repeats = pd.factorize(trials["seed"])[0]
    found = []
    for key in trials:
        if not key.startswith("value."):
            continue
        values = trials[key] if _is_numeric(trials[key]) else trials[key].map(str)
        p = _p_value(values, ~met, repeats)
        if p < _SIGNIFICANT:
            found.append({"key": key.removeprefix("value."), **_typical(values, met), "p": p})
    return sorted(found, key=lambda each: each["p"])


def _is_numeric(values: pd.Series) -> bool:
    return values.dtype.kind in "fi"


def _typical(values: pd.Series, met: Bools) -> dict[str, Any]:
    """The values that go with failing and with passing."""
    if not _is_numeric(values):
        shares = pd.Series(~met).groupby(values.to_numpy()).mean()
        return {"failed": shares.idxmax(), "passed": shares.idxmin()}
    return {
        "failed": float(values[~met].median()),
        "passed": float(values[met].median()),
        "failed_from": float(values[~met].min()),
        "failed_to": float(values[~met].max()),
    }


def _p_value(values: pd.Series, failed: Bools, repeats: np.ndarray) -> float:
    if values.nunique() < 2:
        return 1.0
    by_repeat = values.groupby(repeats)
    if by_repeat.ngroups == len(values):
        return _independent(values, failed)
    if by_repeat.nunique().max() > 1:
        return _swept(values, failed, repeats)
    return _drawn(by_repeat.first(), pd.Series(failed).groupby(repeats).mean())


def _independent(values: pd.Series, failed: Bools) -> float:
    """Without a sweep: Mann and Whitney's test for numbers, and the χ² test for other values."""
    if _is_numeric(values):
        test = scipy.stats.mannwhitneyu(values[failed], values[~failed], method="asymptotic")
    else:
        test = scipy.stats.chi2_contingency(pd.crosstab(values.to_numpy(), failed))
    return float(test.pvalue)


def _drawn(values: pd.Series, shares: pd.Series) -> float:
    """A value that a repeat draws once, against the share of its points that failed: Kendall's
    rank correlation for numbers, and Kruskal and Wallis's test for other values."""
    if shares.nunique() < 2 or len(shares) < 3:
        return 1.0
    if _is_numeric(values):
        return float(scipy.stats.kendalltau(values, shares, method="asymptotic").pvalue)
    return float(scipy.stats.kruskal(*(group for _, group in shares.groupby(values))).pvalue)


def _swept(values: pd.Series, failed: Bools, repeats: np.ndarray) -> float:
    """A value that changes within each repeat: a score test, which for two values is McNemar's.

    A repeat's score is the covariance of its failures with the value's rank, or with an indicator
    of each value. Their sum is compared with their own scatter, however a repeat's trials are
    correlated.
    """
    terms = values.rank().to_frame() if _is_numeric(values) else pd.get_dummies(values, dtype=float)
    outcome = pd.Series(failed.astype(float), values.index)
    surprise = outcome - outcome.groupby(repeats).transform("mean")
    centred = terms - terms.groupby(repeats).transform("mean")
    scores: Floats = centred.mul(surprise, axis=0).groupby(repeats).sum().to_numpy().round(9)
    # With U the scores and s their sum, the statistic sᵀ(UᵀU)⁻¹s is a regression's sum of squares.
    weights, _, rank, _ = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-6)
    return float(scipy.stats.chi2.sf(scores.sum(axis=0) @ weights, rank)) if rank else 1.0
