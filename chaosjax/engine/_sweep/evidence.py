"""Evidence that code still does what stored runs show. `results/_resuming.py` weighs it."""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from chaosjax.engine._sweep import record
from chaosjax.engine._sweep.replay import Replay
from chaosjax.results._resuming import Finding
from chaosjax.results._schema import Manifest, Row, rows_of

_POINTS, _RUNS = 5, 3  # the most that are repeated for one label


class Evidence:
    """A `_resuming.Witness`, which describes the methods."""

    def __init__(self, replay: Replay, dtype: str) -> None:
        self._replay, self._grid, self._eps = replay, replay.execution.grid, np.finfo(dtype).eps
        self.calls_python, self.stamp, self._random = replay.calls_python, record.stamp, set[int]()

    def definition(self, position: int) -> dict[str, Any]:
        functions = self._replay.execution.functions[position]
        return record.problem_definition(self._grid.problems[position], functions)

    def traces(self, label: str, stored: Manifest) -> dict[str, str]:
        algorithm = next(one.algorithm for one in self._grid.series if one.label == label)
        keys = stored["algorithms"][label].get("traces", {})
        return record.traces(algorithm, stored["settings"], stored["problems"].values(), keys)

    def _close(self, new: np.ndarray, old: np.ndarray, scale: Any = 0) -> bool:
        """Compare to the rounding of another XLA, which cancellation near an optimum magnifies."""
        new, old = (np.where(np.isfinite(values), values, np.nan) for values in (new, old))
        return np.allclose(new, old, self._eps**0.6, 64 * self._eps * scale, equal_nan=True)

    def _runs(self, rows: pa.Table) -> Iterator[tuple[int, int, Row]]:
        """Yield runs that can be repeated: cheap problems first, and series without chaos."""
        series = sorted(enumerate(self._grid.series), key=lambda item: item[1].chaos is not None)
        problems = [item for item in enumerate(self._grid.problems) if item[0] not in self._random]
        for position, problem in sorted(problems, key=lambda item: self.calls_python(item[0])):
            stored = rows_of(rows, problem=problem.name, dim=problem.dim).sort_by("run")
            for index, one in series if stored else ():
                cell = rows_of(stored, algorithm=one.label, chaos=one.chaos_label)
                yield from ((index, position, row) for row in cell[:_RUNS].to_pylist())

    def _test_points(self, position: int, rows: list[Row]) -> Finding:
        starts = [abs(value) for row in rows for value in row["curve_best"][:1]]
        values = self._replay.values(position, rows)
        new, old = values.mean(axis=-1), np.array([[r["best"], r["violation"]] for r in rows])
        scale = np.array([min(filter(np.isfinite, starts), default=0), 1])
        if self._close(new, old, scale := scale + np.ptp(np.nan_to_num(values[0]), axis=-1)):
            return Finding.SAME
        # As many as a population, since a seeded generator may begin afresh in each batch.
        copies = max(rows[0]["curve_evals"][0] // values[:, 0].size, 2)
        again = self._replay.values(position, [row for row in rows for _ in range(copies)])
        steady = self._close(again.mean(axis=-1), np.repeat(new, copies, axis=0), scale)
        return Finding.DIFFERENT if steady else Finding.RANDOM

    def _curves(self, series: int, position: int, row: Row, gains: int = 0) -> tuple[Any, Any]:
        """Begin a run again, until it has improved so many times. Return it and the stored one."""
        problem, curve = self._grid.problems[position], np.array(row["curve_best"])
        changes = np.r_[0, np.flatnonzero(curve[1:] != curve[:-1]) + 1, len(curve) - 1]
        blank = gains and len(np.unique(curve[np.isfinite(curve)])) < 2
        evals = row["curve_evals"][: changes[-1 if blank else min(gains, len(changes) - 1)] + 1]
        end = self._replay.beginning(series, position, row["run"], evals[-1])
        if blank:  # as when nothing was feasible; then only its last point tells
            return end.x, row["x"]
        seen = dict(zip(end.curve_evals.tolist(), end.curve_best.tolist(), strict=True))
        new = np.array([seen.get(count, np.nan) for count in evals])
        if problem.noisy:  # its curve was cut off at the estimate that was made afterwards
            new = (np.fmin if problem.maximize else np.fmax)(new, row["best"])
        return new, curve[: len(evals)]

    def test_problem(self, position: int, rows: pa.Table, thorough: bool) -> Finding:
        runs = list(islice(self._runs(rows), _RUNS if thorough else 1))
        finite = rows.filter(np.isfinite(rows["best"])).sort_by("best")
        count = min(len(finite), 1 if self._grid.problems[position].noisy else _POINTS)
        points = finite.take(np.linspace(0, len(finite) - 1, count).astype(int)).to_pylist()
        finding = self._test_points(position, points) if points else Finding.SAME
        for run in runs:  # best points lie close together, but a first population spreads out
            if finding is Finding.SAME and not self._close(*(curves := self._curves(*run))):
                steady = self._close(self._curves(*run)[0], curves[0])
                finding = Finding.DIFFERENT if steady else Finding.RANDOM
        if finding is Finding.RANDOM:
            self._random.add(position)
        return finding if runs else max(finding, Finding.UNTESTED)

    def test_series(self, rows: pa.Table) -> Finding:
        # Rounding may send any one run another way; other code would send them all.
        runs = list(islice(self._runs(rows), _RUNS))
        if any(self._close(*self._curves(*run, gains=3)) for run in runs):
            return Finding.SAME
        return Finding.DIFFERENT if runs else Finding.UNTESTED

    def stranger(self, rows: pa.Table) -> Row | None:
        for run in islice(self._runs(rows), 1):
            whole = run[2]["status"] == "target" or self._replay.used_budget(*run)
            return None if whole and self._close(*self._curves(*run)) else run[2]
        return None
