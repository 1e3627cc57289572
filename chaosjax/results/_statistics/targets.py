"""Success rates, and the evaluations that success takes."""

import numpy as np
import pandas as pd

from chaosjax import _checks
from chaosjax._origin import warn
from chaosjax.results import _measures
from chaosjax.results._schema import CELL, ProblemKey, SeriesLabels, series_label
from chaosjax.results._statistics.scores import NotApplicable, Scores


def with_curves(
    scores: Scores, series: list[SeriesLabels], problems: list[ProblemKey]
) -> list[SeriesLabels]:
    """Those of the series that have curves. The user is told of any that do not."""
    lacking = [
        one
        for one in series
        if not all(
            scores.curves.exist(scores.rows[one, p]) for p in problems if (one, p) in scores.rows
        )
    ]
    reason = f"only final values were read for {', '.join(series_label(*one) for one in lacking)}"
    if lacking and lacking == series:
        raise NotApplicable(f"this needs curves, and {reason}")
    if lacking:
        warn(f"series without curves are left out: {reason}")
    return [one for one in series if one not in lacking]


def to_target(scores: Scores, spent: np.ndarray, error: float, value: float | None) -> pd.DataFrame:
    error = _checks.real_number("error", error, low=0)
    value = None if value is None else _checks.real_number("value", value)
    series = set(with_curves(scores, scores.series, scores.problems))
    table = []
    for (one, key), rows in scores.rows.items():
        problem = scores.describe(key)
        if one not in series:
            continue
        if value is None and problem["optimum"] is None:
            raise ValueError(f"{problem['name']} has no known optimum; give the target as value=")
        origin, slack = (problem["optimum"], error) if value is None else (value, 0)
        needed = scores.curves.crossings(rows, _measures.sign(problem), origin, slack)[:, 1]
        solved = ~np.isnan(needed)
        total = np.where(solved, needed, spent[rows]).sum()
        speed = (
            (np.median(needed[solved]), total / solved.sum()) if solved.any() else (np.nan, np.inf)
        )
        table.append((*one, *key, len(rows), solved.mean(), *speed))
    return pd.DataFrame(
        table, columns=[*CELL, "runs", "success_rate", "median_evals", "expected_evals"]
    )


def distribution(
    scores: Scores,
    series: SeriesLabels,
    problems: list[ProblemKey],
    targets: np.ndarray,
    per_dim: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """Evaluations, and the share of all pairs of a run and a target that are reached by then.

    Each problem weighs the same, however many runs it has.
    """
    counts, gains = [], []
    for key in problems:
        problem, rows = scores.describe(key), scores.rows[series, key]
        limits = np.sort(targets) + np.spacing(abs(problem["optimum"])) / 2
        for evals, best in map(scores.curves.__getitem__, rows):
            missed = limits.searchsorted(_measures.sign(problem) * (best - problem["optimum"]))
            counts.append(evals / (key[1] if per_dim else 1))
            gains.append(-np.diff(missed, prepend=len(targets)) / len(rows))
    steps, index = np.unique(np.concatenate(counts), return_inverse=True)
    reached = np.cumsum(np.bincount(index, np.concatenate(gains)))
    return steps, reached / (len(targets) * len(problems))
