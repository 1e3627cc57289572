"""The runs of a sweep, and the tables made from them."""

import copy
import html
import os
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chaosjax.results import _schema
from chaosjax.results._statistics import summary as _summary
from chaosjax.results._statistics import targets
from chaosjax.results._statistics.scores import Scores
from chaosjax.results._store import Store

_ROWS_PER_PART = 1000


class Results:
    """What `cj.sweep` and `cj.load` return.

    Attributes:
        runs: A row for each run: algorithm, chaos, problem, dim, run, best, error, evals, status,
            violation, iterations and last_improvement.
        missing: The runs that were asked for but have not finished.
        timing: `compile_seconds`, `run_seconds` and `new_runs` of the call that made this; empty
            after `cj.load`.
    """

    def __init__(
        self, rows: pa.Table, manifest: _schema.Manifest, timing: dict[str, Any] | None = None
    ) -> None:
        positions = _schema.positions(manifest, rows)
        self._rows = rows.take(positions[positions >= 0])
        self._manifest = manifest
        self.runs: pd.DataFrame = self._frame()
        self.missing: pd.DataFrame = _schema.requested(manifest)[positions < 0].reset_index(
            drop=True
        )
        self.timing = timing or {}

    def _frame(self) -> pd.DataFrame:
        """A fresh copy: users may change `runs`, and that must not change any other table."""
        return self._rows.drop_columns(_schema.ARRAYS).to_pandas()

    @property
    def metadata(self) -> dict[str, Any]:
        """The settings, definitions, versions and devices, as stored in sweep.json."""
        return copy.deepcopy(self._manifest)

    @cached_property
    def solutions(self) -> np.ndarray:
        """Each run's best point, in the order of `runs`.

        The shape is (runs, dim). If dimensions differ, it is a 1-D array of arrays.
        """
        dims = set(self._rows["dim"].to_pylist())
        if len(dims) == 1:
            return np.array(pc.list_flatten(self._rows["x"])).reshape(-1, dims.pop())
        return self._rows["x"].to_numpy()

    @cached_property
    def curves(self) -> pd.DataFrame:
        """The best feasible value of each run, at about 100 checkpoints."""
        owners = pc.list_parent_indices(self._rows["curve_evals"])
        table = self._rows.select(_schema.KEY).take(owners)
        for column in ("evals", "best"):
            table = table.append_column(column, pc.list_flatten(self._rows[f"curve_{column}"]))
        return table.to_pandas()

    def summary(self, of: str | None = None, success: float | str | None = None) -> pd.DataFrame:
        """Best, worst, mean, median, standard deviation and success rate of each cell.

        Args:
            of: A numeric column of `runs`. By default `error` where the optimum is known, and
                `best` elsewhere; the column `measure` says which.
            success: The error up to which a run succeeds; or "position", the bat paper's eq. 24:
                Σ (x - minimizer)² / (high - low) ≤ 1e-4. By default it is to reach the problem's
                target, or else an error of 1e-8.
        """
        return _summary.summary(self._frame(), self.solutions, self._manifest, of, success)

    def table(self, *statistics: str, of: str | None = None) -> pd.DataFrame:
        """Columns of `summary`, by default mean and std, as papers lay them out.

        It has a column for each series, and rows for `failed` if any run did. Errors under 1e-8
        count as 0. `cj.export` writes it with each row's best in bold.
        """
        return _summary.paper_table(
            self._frame(), self.solutions, self._manifest, of, statistics or ("mean", "std")
        )

    @cached_property
    def _scores(self) -> Scores:
        return Scores(self._frame(), self._manifest)

    def compare(
        self,
        baseline: str | tuple[str, str],
        test: str = "rank_sum",
        alpha: float = 0.05,
        per: str = "problem",
    ) -> pd.DataFrame:
        """Test every other series against a baseline, on each problem.

        `effect` is the chance that a run beats one of the baseline's (Vargha and Delaney's A).
        `p_holm` is corrected for all the tests in the table, and decides `outcome`.

        Args:
            baseline: "algorithm", "algorithm/chaos" or (algorithm, chaos).
            test: "rank_sum" (Mann-Whitney), or "signed_rank" (Wilcoxon), which pairs the runs.
            per: "series" gives each one's wins, ties and losses instead.
        """
        from chaosjax.results._statistics.comparison import compare  # SciPy is slow to import

        return compare(self._scores, baseline, test, alpha, per)

    def ranks(self, of: str = "mean", alpha: float = 0.05, pairwise: bool = False) -> pd.DataFrame:
        """Friedman's mean ranks over the problems, best first, with his test.

        `p_holm` compares each series with the best. Two whose mean ranks differ by more than
        `critical_difference` differ by Nemenyi's test; `pairwise=True` lists that for every pair.

        Args:
            of: Rank the cells by their "mean" or their "median".
        """
        from chaosjax.results._statistics.ranks import ranks

        return ranks(self._scores, of, alpha, pairwise)

    def to_target(self, error: float = 1e-8, value: float | None = None) -> pd.DataFrame:
        """How often each cell gets within `error` of the optimum, or reaches `value`, and how soon.

        `expected_evals` is all runs' evaluations over the number that succeed. Counts are read off
        the curves, so they can be a checkpoint (1% of the budget) late.
        """
        return targets.to_target(self._frame(), self._rows, self._manifest, error, value)

    def verdict(self, alpha: float = 0.05) -> pd.DataFrame:
        """Did each map help, and why? Sweep with `controls=True` to have all that this needs.

        Each map is tested, over all problems, against the plain algorithm, `uniform` and its own
        `shuffled:` control. `source` names where any gain comes from; `verdict` says it in words.
        """
        from chaosjax.results._statistics.verdict import verdict

        return verdict(self._scores, alpha)

    def shift_check(self, alpha: float = 0.05, factor: float = 3.0) -> pd.DataFrame:
        """Does a series owe its results to where the optimum lies?

        It compares each problem with its `.shifted` copies in the sweep. A series is `biased` if
        they are significantly worse, and their median error is at least `factor` times as large.
        """
        from chaosjax.results._statistics.comparison import shift_check

        return shift_check(self._scores, alpha, factor)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write these runs to a folder, beside any from the same settings that it holds."""
        store = Store(folder)
        stored = store.resume(self._manifest)
        own = _schema.present(self._manifest, self._rows)
        new = self._rows.filter(~_schema.present(self._manifest, stored)[own])
        for start in range(0, len(new), _ROWS_PER_PART):
            store.append(new.slice(start, _ROWS_PER_PART))

    def _headline(self) -> str:
        runs = self._frame()
        series, problems = (
            len(runs[c].drop_duplicates()) for c in (_schema.SERIES, _schema.PROBLEM)
        )
        text = f"{len(runs):,} runs of {series} series on {problems} problem{'s' * (problems != 1)}"
        if failed := int(_summary.failed(runs).sum()):
            text += f"; {failed:,} found no feasible, finite value"
        return text + (f"; {_describe_missing(self.missing)}" if len(self.missing) else "")

    def _medians(self) -> tuple[str, pd.DataFrame]:
        summary = self.summary()
        measures = " or ".join(summary["measure"].unique()).replace("best", "best value")
        return f"Median {measures}", _summary.side_by_side(summary, "median")

    def __repr__(self) -> str:
        if not len(self._rows):
            return self._headline()
        title, table = self._medians()
        text = table.to_string(float_format="{:.4g}".format, max_rows=40, max_cols=8)
        return f"{self._headline()}\n{title}:\n{text}"

    def _repr_html_(self) -> str:
        headline = f"<p><b>{html.escape(self._headline())}</b></p>"
        if not len(self._rows):
            return headline
        title, table = self._medians()
        return f"{headline}<p>{title}</p>{table.to_html(float_format='{:.4g}'.format, max_rows=60)}"


def _describe_missing(missing: pd.DataFrame) -> str:
    cells = missing[_schema.CELL].drop_duplicates()
    algorithm, chaos, problem, dim = cells.iloc[0]
    first = f"{_summary.series_label(algorithm, chaos)} on {_schema.problem_key(problem, dim)}"
    others = f" and {len(cells) - 1:,} more cells" if len(cells) > 1 else ""
    return f"{len(missing):,} runs are missing, in {first}{others}"


def load(folder: str | os.PathLike[str]) -> Results:
    """Open a folder of results. If it is unfinished, warn, and list the rest in `missing`."""
    store = Store(folder)
    manifest = store.manifest()
    results = Results(store.rows(), manifest)
    if len(results.missing):
        warnings.warn(
            f"{store.folder} is unfinished: {_describe_missing(results.missing)}", stacklevel=2
        )
    return results
