"""The CEC competitions' files: NAME_F_D.txt, with errors at set checkpoints in a column per run."""

import re
from pathlib import Path

import numpy as np

from chaosjax._reading.labels import Named
from chaosjax._reading.layouts import ImportedRun
from chaosjax._reading.table import Table
from chaosjax.results._statistics.summary import SOLVED

BY_THE_RULES = "errors, by the competition's rules"
_NAME = re.compile(r"(.+?)_+F?0*(\d+)_+(?:D|dim)?(\d+)D?", re.I)
_TENTHS = [step / 10 for step in range(1, 11)]
_SHARES = {11: [0.01, *_TENTHS], 14: [0.01, 0.02, 0.03, 0.05, *_TENTHS]}
_SHARES |= {1000: [step / 1000 for step in range(1, 1001)]}
_GEOMETRIC, _WITH_COUNT = 16, 17
_BUDGETS = {
    "cec2020": {5: 50_000, 10: 1_000_000, 15: 3_000_000, 20: 10_000_000},
    "cec2021": {10: 200_000, 20: 1_000_000},
    "cec2022": {10: 200_000, 20: 1_000_000},
}


def named(file: Path | None) -> Named | None:
    found = _NAME.fullmatch(file.stem) if file else None
    return Named(found[1], f"f{int(found[2])}", int(found[3])) if found else None


def _falls(matrix: np.ndarray) -> bool:
    errors = np.maximum(matrix[:_GEOMETRIC] if len(matrix) == _WITH_COUNT else matrix, SOLVED)
    return not (errors[1:] > errors[:-1]).any()


def _checkpoints(
    rows: int, dim: int, suite: str | None, max_evals: int | None
) -> np.ndarray | None:
    if rows in _SHARES:
        return np.round(np.array(_SHARES[rows]) * (max_evals or 10_000 * dim))
    budget = max_evals or _BUDGETS.get("cec2022" if rows == _WITH_COUNT else suite or "", {}).get(
        dim
    )
    shares = float(dim) ** (np.arange(_GEOMETRIC) / 5 - 3)
    return None if budget is None else np.floor(shares * budget + 1e-6)


def runs(
    table: Table, name: Named, suite: str | None, max_evals: int | None
) -> list[ImportedRun] | None:
    """Read a CEC result matrix of errors at checkpoints. Return None for any other table."""
    if any(heading is not None for heading in table.header) or name.dim is None:
        return None
    rows, columns = range(len(table.lines)), range(len(table.columns))
    matrix = np.array([[table.number(row, column) for column in columns] for row in rows], float)
    shaped = [
        candidate
        for candidate in (matrix, matrix.T)
        if len(candidate) in (*_SHARES, _GEOMETRIC, _WITH_COUNT)
    ]
    if 1 in matrix.shape:
        return None
    if not (falling := list(filter(_falls, shaped))) or np.isnan(matrix).any():
        raise ValueError(
            f"{table.where} is named like a CEC result file, but its {matrix.shape[0]} × "
            f"{matrix.shape[1]} numbers are not 11, 14, 16 or 1000 falling errors for each run"
        )
    evals, found = _checkpoints(len(falling[0]), name.dim, suite, max_evals), []
    for number, errors in enumerate(falling[0].T):
        run = ImportedRun(
            table.where, table.where, errors[-1], BY_THE_RULES, number=number, **name._asdict()
        )
        found.append(run)
        if len(errors) == _WITH_COUNT:
            errors, run.evals, run.result = errors[:-1], errors[-1], errors[-2]
        if evals is not None:
            run.evals = run.evals or evals[-1]
            early = evals < run.evals
            run.curve = np.r_[evals[early], run.evals], np.r_[errors[early], run.result]
            run.status = "target" if run.evals < evals[-1] and run.result <= SOLVED else None
    return found
