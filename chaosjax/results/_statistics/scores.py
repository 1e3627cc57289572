"""Runs as the statistics see them: one score each, and lower is better."""

from typing import Any

import numpy as np
import pandas as pd

from chaosjax import _names
from chaosjax.results._schema import Manifest, problem_key
from chaosjax.results._statistics import summary

_BUDGET_SLACK = 0.02

Series = tuple[str, str]
ProblemKey = tuple[str, int]


class NotApplicable(ValueError):
    """The sweep lacks what an analysis needs."""


def score(values: Any, problem: dict[str, Any]) -> np.ndarray:
    """Objective values as errors, or as they are if the optimum is unknown."""
    sign = -1 if problem["maximize"] else 1
    if problem["optimum"] is None:
        return sign * np.asarray(values)
    error = sign * (np.asarray(values) - problem["optimum"])
    return np.where(np.abs(error) < summary.SOLVED, 0, error)


class Scores:
    """Each cell's scores, indexed by run. A failed run scores infinity."""

    def __init__(self, runs: pd.DataFrame, manifest: Manifest) -> None:
        self.manifest = manifest
        self._cells: dict[tuple[Series, ProblemKey], pd.Series] = {}
        self._budgets: dict[tuple[Series, ProblemKey], float] = {}
        for (algorithm, chaos, name, dim), cell, problem in summary.cells(runs, manifest):
            key = (algorithm, chaos), (name, int(dim))
            scores = score(cell["best"], problem)
            if problem["target"] is not None:
                # How far past its target a run happened to land before it stopped means nothing.
                scores = np.maximum(scores, score(problem["target"], problem))
            self._cells[key] = pd.Series(
                np.where(summary.failed(cell), np.inf, scores), cell["run"]
            )
            self._budgets[key] = cell["evals"][cell["status"] != "target"].max()
        self.series = list(dict.fromkeys(series for series, _ in self._cells))
        self.problems = list(dict.fromkeys(problem for _, problem in self._cells))

    def __getitem__(self, key: tuple[Series, ProblemKey]) -> pd.Series:
        return self._cells[key]

    def describe(self, problem: ProblemKey) -> dict[str, Any]:
        return self.manifest["problems"][problem_key(*problem)]

    def shown(self, scores: Any, problem: ProblemKey) -> Any:
        """Scores in the user's sign."""
        described = self.describe(problem)
        return -scores if described["maximize"] and described["optimum"] is None else scores

    def median(self, series: Series, problem: ProblemKey) -> float:
        return float(self.shown(np.median(self[series, problem]), problem))

    def shared(self, *series: Series) -> list[ProblemKey]:
        """The problems on which all of these have runs."""
        return [p for p in self.problems if all((one, p) in self._cells for one in series)]

    def equal_budgets(self, series: list[Series], problems: list[ProblemKey]) -> bool:
        for problem in problems:
            spent = pd.Series([self._budgets[one, problem] for one in series], dtype=float)
            if spent.min() < (1 - _BUDGET_SLACK) * spent.max():
                return False
        return True

    def problem_label(self, problem: ProblemKey) -> str:
        return problem[0] if len({dim for _, dim in self.problems}) == 1 else problem_key(*problem)

    def find_series(self, name: str | tuple[str, str]) -> Series:
        """From "algorithm/chaos", a pair, or an algorithm that has only one series."""
        labels = {summary.series_label(*one): one for one in self.series}
        return _find(
            "series", summary.series_label(*name) if isinstance(name, tuple) else name, labels
        )

    def find_problem(self, name: str | ProblemKey | None) -> ProblemKey:
        """From a name, a (name, dim) pair, or None if there is only one."""
        labels = {problem_key(*problem): problem for problem in self.problems}
        if name is None:
            if len(labels) != 1:
                raise ValueError(f"name one problem of: {', '.join(labels)}")
            return self.problems[0]
        return _find("problem", problem_key(*name) if isinstance(name, tuple) else name, labels)


def _find(kind: str, name: str, labels: dict[str, Any]) -> Any:
    """By full label, or by the first part of the key if that is enough."""
    if name in labels:
        return labels[name]
    found = _names.lookup(kind, name, [*labels, *(key[0] for key in labels.values())])
    matches = (
        [found] if found in labels else [label for label, key in labels.items() if key[0] == found]
    )
    if len(matches) > 1:
        raise ValueError(f"{name!r} could be any {kind} of: {', '.join(matches)}")
    return labels[matches[0]]
