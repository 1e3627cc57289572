"""Significance tests and effect sizes on scores, which may be tied or infinite."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from chaosjax import _checks, _names

_EXACT_UP_TO = 8  # runs, as in SciPy


class Test(NamedTuple):
    p: float
    better: bool  # the direction of the test's own statistic
    least_p: float  # what the same test gives this many runs, if they are distinct and far apart


class Level(NamedTuple):
    """How a family of tests is judged."""

    alpha: float
    corrected: bool

    @classmethod
    def checked(cls, alpha: Any, correction: Any) -> "Level":
        correction = "none" if correction is None else correction
        return cls(
            _checks.real_number("alpha", alpha, low=1e-300, high=1),
            _names.lookup("correction", correction, ["holm", "none"]) == "holm",
        )

    def rejected(self, p: Any) -> np.ndarray:
        return (holm(p) if self.corrected else np.asarray(p)) < self.alpha

    def strictest(self, tests: int) -> float:
        """The level that the smallest p-value of this many tests must be under."""
        return self.alpha / (tests if self.corrected else 1)

    @property
    def words(self) -> str:
        correction = "with Holm's correction" if self.corrected else "uncorrected"
        return f"at {100 * self.alpha:g}%, {correction}"


class Duel(NamedTuple):
    """The rank statistics of one sample of runs against another."""

    n: int
    m: int
    effect: float  # Vargha and Delaney's A: the chance that a run beats a rival's, ties half
    variance: float  # of that, by DeLong's estimate
    null_variance: float  # of that, if both come from one distribution; 0 if all runs tie

    @classmethod
    def of(cls, sample: np.ndarray, other: np.ndarray) -> "Duel":
        def beaten_by(rivals: np.ndarray, runs: np.ndarray) -> np.ndarray:
            ordered = np.sort(rivals)
            ends = ordered.searchsorted(runs, "left") + ordered.searchsorted(runs, "right")
            return ends / (2 * len(rivals))

        n, m = len(sample), len(other)
        ours, theirs = beaten_by(other, sample), beaten_by(sample, other)
        variance = ours.var() / max(n - 1, 1) + theirs.var() / max(m - 1, 1)
        ties = np.unique(np.concatenate([sample, other]), return_counts=True)[1].astype(float)
        spread = ((n + m) ** 3 - (ties**3).sum()) / ((n + m) * (n + m - 1))
        return cls(n, m, float(theirs.mean()), float(variance), spread / (12 * n * m))


def _rarest(n: int, m: int) -> float:
    return 1 / math.comb(n + m, n)


@cache
def _least_rank_sum(n: int, m: int) -> float:
    return float(stats.mannwhitneyu(np.arange(n), n + np.arange(m)).pvalue)


def rank_sum(sample: np.ndarray, other: np.ndarray, duel: Duel) -> Test:
    """The rank-sum test, as SciPy's `mannwhitneyu` gives it but without its overhead."""
    n, m, effect, _, variance = duel
    if variance == 0:
        p = 1.0
    elif min(n, m) <= _EXACT_UP_TO:
        ranks = stats.rankdata(np.concatenate([sample, other]))
        p = stats.mannwhitneyu(ranks[:n], ranks[n:]).pvalue
    else:
        p = 2 * special.ndtr((0.5 / (n * m) - abs(effect - 0.5)) / math.sqrt(variance))
    # With ties it is approximate, and for a few runs can claim less than any ordering gives.
    return Test(min(max(float(p), 2 * _rarest(n, m)), 1), effect > 0.5, _least_rank_sum(n, m))


@cache
def _least_signed_rank(pairs: int) -> float:
    return float(stats.wilcoxon(np.arange(1, pairs + 1)).pvalue) if pairs > 1 else 1.0


def signed_rank(sample: np.ndarray, other: np.ndarray) -> Test:
    differing = sample != other
    gaps = sample[differing] / 2 - other[differing] / 2
    signed = np.sign(gaps) * stats.rankdata(np.abs(gaps))
    p = stats.wilcoxon(signed).pvalue if len(signed) > 1 else 1.0
    return Test(float(p), signed.sum() < 0, _least_signed_rank(len(sample)))


def pooled_rank_sum(duels: Sequence[Duel]) -> Test:
    """Van Elteren's test: rank sums within each problem, added up."""
    n, m, effect, _, variance = np.array(duels).T
    weight = n * m / (n + m + 1)
    excess = weight @ (effect - 0.5)
    p = 2 * special.ndtr(-abs(excess) / math.sqrt(weight**2 @ variance))
    least = 2 * special.ndtr(-math.sqrt(3 * weight.sum()))
    rarest = 2 * math.prod(_rarest(duel.n, duel.m) for duel in duels)
    return Test(min(max(float(p), rarest), 1), excess > 0, max(float(least), rarest))


def somewhere(duels: Sequence[Duel], singles: Sequence[Test], better: bool) -> float:
    """Test whether a series is better (or worse) on at least one problem; return the p-value.

    One clear problem shows in its own test, and many faint ones in Gail and Simon's sum.
    """
    count = len(duels)
    _, _, effect, variance, null_variance = np.array(duels).T
    z = (effect - 0.5) / np.sqrt(np.maximum(variance, null_variance))
    total, terms = np.sum(z[(z > 0) == better] ** 2), np.arange(1, count + 1)
    many = stats.binom.pmf(terms, count, 0.5) @ special.chdtrc(terms, total)
    one = min((test.p for test in singles if test.better == better), default=2) * count / 2
    return min(2 * min(one, float(many)), 1)


def standard_error(duels: Sequence[Duel]) -> float:
    """The standard error of the mean effect, for an effect near one half."""
    n, m, _, variance, _ = np.array(duels).T
    return math.sqrt(max(np.sum((n + m + 1) / (12 * n * m)), variance.sum())) / len(duels)


def intervals(groups: Sequence[Sequence[Duel]], alpha: float) -> np.ndarray:
    """Each group's mean effect, with the two ends of its interval.

    It is Newcombe's score interval, which stays wide when few runs all tie or all win. Samples of
    unequal spread vary more than its model allows, so it is widened to DeLong's variance.
    """

    def terms(duels: Sequence[Duel]) -> list[float]:
        n, m, effect, variance, _ = np.array(duels).T
        parts = 1 / (n * m), ((n + m) / 2 - 1) / (n * m), variance
        return [effect.mean(), *(part.sum() / len(duels) ** 2 for part in parts)]

    effect, base, slope, observed = np.array(list(map(terms, groups))).reshape(-1, 4).T

    def modelled(a: np.ndarray) -> np.ndarray:
        return a * (1 - a) * (base + slope * ((1 - a) / (2 - a) + a / (1 + a)))

    widening = np.maximum(observed / np.maximum(modelled(effect), 1e-300), 1)
    reach = special.ndtri(alpha / 2) ** 2 * widening
    inside, outside = np.array([effect, effect]), np.array([[0.0], [1.0]])
    for _ in range(50):
        middle = (inside + outside) / 2
        within = (middle - effect) ** 2 <= reach * modelled(middle)
        inside, outside = np.where(within, middle, inside), np.where(within, outside, middle)
    return np.column_stack([effect, *inside])


def holm(p: Any) -> np.ndarray:
    """Holm's step-down adjustment of a family of p-values."""
    p = np.asarray(p, float)
    order = np.argsort(p, kind="stable")
    adjusted = np.empty_like(p)
    adjusted[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(adjusted, 1)
