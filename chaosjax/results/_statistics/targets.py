"""Success rates, and the evaluations that success takes."""

import numpy as np
import pandas as pd
import pyarrow as pa

from chaosjax import _checks
from chaosjax.results._schema import CELL, Manifest
from chaosjax.results._statistics import summary


def to_target(
    runs: pd.DataFrame, rows: pa.Table, manifest: Manifest, error: float, value: float | None
) -> pd.DataFrame:
    error = _checks.real_number("error", error, low=0)
    value = None if value is None else _checks.real_number("value", value)
    all_evals, all_best = rows["curve_evals"].to_numpy(), rows["curve_best"].to_numpy()
    table = []
    for key, cell, problem in summary.cells(runs, manifest):
        if value is None and problem["optimum"] is None:
            raise ValueError(f"{problem['name']} has no known optimum; give the target as value=")
        sign = -1 if problem["maximize"] else 1
        origin, slack = (problem["optimum"], error) if value is None else (value, 0)
        hits = [all_evals[row][sign * (all_best[row] - origin) <= slack] for row in cell.index]
        needed = np.array([hit[0] if len(hit) else np.nan for hit in hits])
        solved = ~np.isnan(needed)
        spent = np.where(solved, needed, cell["evals"]).sum()
        speed = (
            (np.median(needed[solved]), spent / solved.sum()) if solved.any() else (np.nan, np.inf)
        )
        table.append((*key, len(cell), solved.mean(), *speed))
    return pd.DataFrame(
        table, columns=[*CELL, "runs", "success_rate", "median_evals", "expected_evals"]
    )
