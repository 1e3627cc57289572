"""Descriptive statistics for each cell."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from chaosjax import _checks, _names
from chaosjax.results._schema import CELL, Manifest, problem_key, series_label

SOLVED = 1e-8  # CEC rules count smaller errors as 0
MEASURES = {
    "error": "Errors",
    "best": "Objective values",
    "evals": "Evaluations",
    "violation": "Violations of the constraints",
    "iterations": "Iterations",
    "last_improvement": "The iterations of the last improvement",
    "seconds": "Seconds for each run",
}
_POSITION_TOLERANCE = 1e-4
STATISTICS = ["best", "worst", "mean", "median", "std", "success_rate"]


def floor(tolerance: float | None) -> float:
    return SOLVED if tolerance is None else _checks.real_number("tolerance", tolerance, low=0)


def floored(errors: Any, floor: float) -> np.ndarray:
    return np.where(np.abs(errors) <= floor, 0.0, errors)


def measure_words(manifest: Manifest, of: str | None, floor: float) -> str:
    """What a table's numbers are."""
    known = {problem["optimum"] is not None for problem in manifest["problems"].values()}
    errors = "Errors from the optimum" + f" (0 if at most {floor:g})" * (floor > 0)
    if of is None and len(known) > 1:
        unknown = (p["name"] for p in manifest["problems"].values() if p["optimum"] is None)
        return f"{errors}, but objective values for {', '.join(dict.fromkeys(unknown))}"
    of = of or ("error" if True in known else "best")
    return errors if of == "error" else MEASURES[of]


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
        yield key, cell, manifest["problems"][problem_key(*key[2:])]


def _success_rate(
    cell: pd.DataFrame, points: np.ndarray, problem: dict[str, Any], success: float | str | None
) -> float:
    if success == "position":
        if problem["minimizer"] is None or np.isnan(points[0]).any():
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
    of = None if of is None else _names.lookup("measure", of, MEASURES)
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
    table = pd.DataFrame(rows, columns=[*CELL, "measure", "runs", "failed", *STATISTICS])
    table.attrs["note"] = f"{measure_words(manifest, of, 0)}."
    return table


def side_by_side(table: pd.DataFrame, column: str) -> pd.DataFrame:
    """One column of a table of cells, with a row for each problem and a column for each series."""
    problems, series = problem_labels(table), series_labels(table)
    wide = pd.Series(table[column].to_numpy(), index=[problems, series]).unstack()
    return wide.reindex(index=list(dict.fromkeys(problems)), columns=list(dict.fromkeys(series)))
