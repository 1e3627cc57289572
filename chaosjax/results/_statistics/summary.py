"""Descriptive statistics for each cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from chaosjax import _checks, _names
from chaosjax.results._schema import CELL, NO_CHAOS, PROBLEM, Manifest, problem_key

SOLVED = 1e-8  # CEC rules count smaller errors as 0
_MEASURES = ("error", "best", "evals", "violation", "iterations", "last_improvement")
_POSITION_TOLERANCE = 1e-4
_COLUMNS = ["measure", "runs", "failed", "best", "worst", "mean", "median", "std", "success_rate"]


def series_label(algorithm: str, chaos: str) -> str:
    return algorithm if chaos == NO_CHAOS else f"{algorithm}/{chaos}"


def series_labels(table: pd.DataFrame) -> list[str]:
    return list(map(series_label, table["algorithm"], table["chaos"]))


def problem_labels(table: pd.DataFrame) -> list[str]:
    """Names alone, unless the dimensions differ."""
    if table["dim"].nunique() <= 1:
        return list(table["problem"])
    return list(map(problem_key, table["problem"], table["dim"]))


def failed(runs: pd.DataFrame) -> pd.Series:
    return ~runs["status"].isin(["ok", "target"])


def cells(
    runs: pd.DataFrame, manifest: Manifest
) -> Iterator[tuple[Any, pd.DataFrame, dict[str, Any]]]:
    """Each cell's key, its runs, and the description of its problem."""
    for key, cell in runs.groupby(CELL, sort=False):
        yield key, cell, manifest["problems"][problem_key(*cell[PROBLEM].iloc[0])]


def _success_rate(
    cell: pd.DataFrame, points: np.ndarray, problem: dict[str, Any], success: float | str | None
) -> float:
    if success == "position":
        if problem["minimizer"] is None:
            return np.nan
        width = np.ptp(problem["bounds"], axis=1)
        distance = (np.stack(list(points)) - problem["minimizer"]) ** 2 / np.where(
            width > 0, width, 1
        )
        return float(np.mean((distance.sum(axis=1) <= _POSITION_TOLERANCE) & ~failed(cell)))
    if success is None and problem["target"] is not None:
        return float((cell["status"] == "target").mean())
    if problem["optimum"] is None:
        return np.nan
    return float((cell["error"] <= (SOLVED if success is None else success)).mean())


def summary(
    runs: pd.DataFrame,
    solutions: np.ndarray,
    manifest: Manifest,
    of: str | None,
    success: float | str | None,
) -> pd.DataFrame:
    of = None if of is None else _names.lookup("measure", of, _MEASURES)
    if isinstance(success, str):
        success = _names.lookup("success criterion", success, ["position"])
    elif success is not None:
        success = _checks.real_number("success", success, low=0)
    rows = []
    for key, cell, problem in cells(runs, manifest):
        measure = of or ("best" if problem["optimum"] is None else "error")
        lost = failed(cell)
        values = cell[measure][~lost] if measure in ("best", "error") else cell[measure]
        ends = [values.min(), values.max()][
            :: -1 if measure == "best" and problem["maximize"] else 1
        ]
        # Scaled, so that the squares of huge values do not overflow.
        unit = 2.0 ** np.frexp(values.abs().max() / 2)[1]
        middle = (
            (values / unit).mean() * unit,
            (values / 2).median() * 2,
            (values / unit).std() * unit,
        )
        rate = _success_rate(cell, solutions[cell.index], problem, success)
        rows.append((*key, measure, len(cell), int(lost.sum()), *ends, *middle, rate))
    return pd.DataFrame(rows, columns=[*CELL, *_COLUMNS])


def side_by_side(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of a table of cells, with a row for each problem and a column for each series."""
    problems, series = problem_labels(table), series_labels(table)
    wide = pd.Series(table[column].to_numpy(), index=[problems, series]).unstack()
    return wide.reindex(index=list(dict.fromkeys(problems)), columns=list(dict.fromkeys(series)))


def paper_table(
    runs: pd.DataFrame,
    solutions: np.ndarray,
    manifest: Manifest,
    of: str | None,
    statistics: tuple[str, ...],
) -> pd.DataFrame:
    """Its `attrs["best"]` lists the (problem, statistic, series) that are best in their rows."""
    names = [_names.lookup("statistic", name, _COLUMNS[3:]) for name in statistics]
    runs = runs.assign(error=runs["error"].mask(runs["error"].abs() < SOLVED, 0))
    table = summary(runs, solutions, manifest, of, None)
    if table["failed"].any():
        names.append("failed")
    parts = {name: side_by_side(table, name) for name in {*names, "failed"}}
    rows, best = {}, []
    firsts = table.assign(label=problem_labels(table)).drop_duplicates("label")
    for label, problem, dim, measure in firsts[["label", *PROBLEM, "measure"]].to_numpy():
        maximized = (
            measure == "best" and manifest["problems"][problem_key(problem, dim)]["maximize"]
        )
        # The statistics leave failed runs out, which must not make their series look best.
        failures = parts["failed"].loc[label]
        for name in names:
            rows[label, name] = row = parts[name].loc[label]
            higher = name == "success_rate" or (maximized and name not in ("std", "failed"))
            rivals = row if name == "success_rate" else row[failures == failures.min()]
            winners = rivals.index[rivals == (rivals.max() if higher else rivals.min())]
            best += [(label, name, series) for series in winners]
    wide = pd.DataFrame(rows).T.rename_axis(["problem", "statistic"])
    wide.attrs["best"] = best
    return wide
