"""Significance tests on scores, which may be tied or infinite."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from chaosjax import _checks


class Test(NamedTuple):
    p: float
    better: bool  # the direction of the test's own statistic
    least_p: float  # the smallest p that this many runs could give


def checked_alpha(alpha: Any) -> float:
    return _checks.real_number("alpha", alpha, low=1e-300, high=1)


def _ranks(own: Any, other: Any) -> tuple[np.ndarray, np.ndarray]:
    ranks = stats.rankdata(np.concatenate([own, other]))
    return ranks[: len(own)], ranks[len(own) :]


def effect(own: Any, other: Any) -> float:
    """Vargha and Delaney's A: the chance that a run of `own` beats one of `other`, ties half."""
    theirs = _ranks(own, other)[1]
    return float((theirs.mean() - (len(other) + 1) / 2) / len(own))


def _rarest(n: int, m: int) -> float:
    return 1 / math.comb(n + m, n)


def rank_sum(own: pd.Series, other: pd.Series) -> Test:
    ours, theirs = _ranks(own, other)
    same = np.ptp(np.concatenate([ours, theirs])) == 0
    p = 1.0 if same else stats.mannwhitneyu(ours, theirs).pvalue
    least = 2 * _rarest(len(own), len(other))
    # With ties SciPy approximates, and for a few runs can claim less than any ordering gives.
    return Test(max(float(p), min(least, 1)), ours.mean() < theirs.mean(), least)


def signed_rank(own: pd.Series, other: pd.Series) -> Test:
    own, other = own.align(other, join="inner")
    differing = (own != other).to_numpy()
    gaps = own.to_numpy()[differing] / 2 - other.to_numpy()[differing] / 2
    signed = np.sign(gaps) * stats.rankdata(np.abs(gaps))
    p = stats.wilcoxon(signed).pvalue if len(signed) > 1 else 1.0
    return Test(float(p), signed.sum() < 0, 2 * 0.5 ** len(own))


def pooled_rank_sum(pairs: Sequence[tuple[pd.Series, pd.Series]]) -> Test:
    """Van Elteren's test: rank sums within each problem, added up."""
    if len(pairs) == 1:
        return rank_sum(*pairs[0])
    excess = variance = most = untied = 0.0
    rarest = 1.0  # the chance of the most extreme ordering
    for own, other in pairs:
        ours, theirs = _ranks(own, other)
        n, m = len(ours), len(theirs)
        weight = 1 / (n + m + 1)
        excess += weight * (ours.sum() - n * (n + m + 1) / 2)
        variance += weight**2 * n * m / (n + m - 1) * np.concatenate([ours, theirs]).var()
        most += weight * n * m / 2
        untied += weight * n * m / 12
        rarest *= _rarest(n, m)
    p = 2 * stats.norm.sf(abs(excess) / math.sqrt(variance)) if variance > 0 else 1.0
    least = max(2 * rarest, float(2 * stats.norm.sf(most / math.sqrt(untied))))
    return Test(max(float(p), 2 * rarest), excess < 0, least)


def holm(p: Any) -> np.ndarray:
    """Holm's step-down adjustment of a family of p-values."""
    p = np.asarray(p, float)
    order = np.argsort(p, kind="stable")
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
