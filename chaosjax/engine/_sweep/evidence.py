"""Whether code whose digest has changed still does what a folder's runs show.

An upgrade of Python, JAX or this package changes digests, and so does a log that a host function
writes. Then stored points are evaluated again, and stored runs begun again.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chaosjax._xla import random
from chaosjax.engine._run import stepped
from chaosjax.engine._run.functions import values_at
from chaosjax.engine._sweep import record
from chaosjax.engine._sweep.execution import Execution
from chaosjax.engine._sweep.grid import Series
from chaosjax.results import _schema
from chaosjax.results._store import Store

Row = dict[str, Any]
_POINTS, _RUNS = 5, 3  # of each label


def rows_of(rows: pa.Table, **wanted: Any) -> pa.Table:
    for column, value in wanted.items():
        rows = rows.filter(pc.field(column) == value)
    return rows


def _close(new: Any, old: Any, scale: float = 0) -> bool:
    """To the rounding of another version of XLA, which cancellation near an optimum magnifies."""
    tolerance = np.finfo(random.real_dtype()).eps
    new, old = (np.where(np.isfinite(values), values, np.nan) for values in (new, old))
    return np.allclose(new, old, tolerance**0.6, 64 * tolerance * scale, equal_nan=True)


class _Witness:
    def __init__(self, rows: pa.Table, execution: Execution, device: Any) -> None:
        self._rows, self._execution, self._device = rows, execution, device
        self._grid = execution.grid

    def _evaluated(self, position: int, x: np.ndarray) -> dict[str, np.ndarray]:
        x = x.astype(random.real_dtype())
        f = self._execution.functions[position]
        return {
            r: values_at(g, x, self._device)
            for r, g in (("objective", f.objective), ("constraints", f.constraints))
            if g is not None
        }

    def _points_agree(self, position: int, stored: pa.Table) -> bool:
        chosen = np.unique(np.linspace(0, len(stored) - 1, _POINTS).astype(int))
        rows = stored.sort_by("best").take(chosen).to_pylist()
        found = self._evaluated(position, np.array([row["x"] for row in rows]))
        starts = [abs(value) for row in rows for value in row["curve_best"][:1]]
        scale = min(filter(np.isfinite, starts), default=0)
        columns = {"objective": ("best", scale), "constraints": ("violation", 1)}
        return all(
            _close(values, [row[columns[role][0]] for row in rows], columns[role][1])
            for role, values in found.items()
        )

    def _begins_alike(self, series: int, position: int, row: Row, improvements: int) -> bool:
        """Run a stored run again, until its curve has improved so many times."""
        evals, curve = np.array(row["curve_evals"]), np.array(row["curve_best"])
        changes = np.r_[0, np.flatnonzero(curve[1:] != curve[:-1]) + 1, len(curve) - 1]
        last = changes[min(improvements, len(changes) - 1)]
        blank = improvements and len(np.unique(curve[np.isfinite(curve)])) < 2
        if blank:  # as when nothing was feasible; then only its last point tells
            last = len(curve) - 1
        elif self._grid.problems[position].noisy:  # its curve ends at an estimate made afterwards
            last = max(min(last, changes[-2] - 1), 0)
        branch = next(
            b for b in self._execution.branches if series in b.series and position in b.problems
        )
        pick = (
            branch.problems.index(position),
            *branch.choices[branch.series.index(series)],
            row["run"],
        )
        inputs = branch.inputs(self._execution.functions, pick)
        with stepped.callers(inputs.functions) as hosts:
            run = stepped.SteppedRun(
                stepped.Stepper(branch.plan, inputs, self._device), inputs, hosts
            )
            for _ in run.steps():
                if np.asarray(run.track.ledger.evals) >= evals[last]:
                    break
        end = run.outcome()
        if blank:
            return _close(end.x, row["x"])
        seen = dict(zip(end.curve_evals.tolist(), end.curve_best.tolist(), strict=True))
        return _close([seen.get(count, np.nan) for count in evals[: last + 1]], curve[: last + 1])

    def _runs(self, series: list[int], problems: list[int]) -> Iterator[tuple[int, int, Row]]:
        """Stored runs of this grid; those without host functions first, since they cost least."""
        for position in sorted(problems, key=lambda i: len(self._execution.functions[i].on_host)):
            problem = self._grid.problems[position]
            own = rows_of(self._rows, problem=problem.name, dim=problem.dim)
            for index in series:
                one = self._grid.series[index]
                rows = rows_of(own, algorithm=one.label, chaos=one.chaos_label).sort_by("run")
                yield from ((index, position, row) for row in rows[:_RUNS].to_pylist())

    def agrees(self, section: str, label: str) -> bool:
        series, problems = list(range(len(self._grid.series))), self._grid.problems
        if section == "problems":
            position = [_schema.problem_key(p.name, p.dim) for p in problems].index(label)
            problem = problems[position]
            if not (stored := rows_of(self._rows, problem=problem.name, dim=problem.dim)):
                return True
            # Best points lie close together, but a first population spreads over the box.
            runs = list(islice(self._runs(series, [position]), _RUNS))
            if not runs or not (problem.noisy or self._points_agree(position, stored)):
                return False
            return all(self._begins_alike(*run, improvements=0) for run in runs)

        def has_label(one: Series) -> bool:
            return label == (one.label if section == "algorithms" else one.chaos_label)

        column = "algorithm" if section == "algorithms" else "chaos"
        if not rows_of(self._rows, **{column: label}):
            return True
        own = [index for index in series if has_label(self._grid.series[index])]
        # Rounding may send any one run another way; other code would send them all.
        runs = list(islice(self._runs(own, list(range(len(problems)))), _RUNS))
        return any(self._begins_alike(*run, improvements=3) for run in runs)

    def is_random(self, label: str) -> bool:
        """Whether a problem's values differ from call to call, so that they can show nothing."""
        keys = [_schema.problem_key(p.name, p.dim) for p in self._grid.problems]
        problem = self._grid.problems[position := keys.index(label)]
        if problem.noisy:
            return False
        x = rows_of(self._rows, problem=problem.name, dim=problem.dim)["x"][0].as_py()
        found = self._evaluated(position, np.array([x, x]))
        return not all(_close(*values) for values in found.values())


def reconcile(store: Store, manifest: _schema.Manifest, execution: Execution, device: Any) -> None:
    """Store the request's digests in place of others, if the runs show that they mean the same.

    Otherwise leave the folder as it is, for the store to refuse the request.
    """
    stored = store.binding()
    if stored is None or _schema.differences(stored, manifest, by_digests=False):
        return
    doubts = {}  # for each, whether only the files that it names have changed
    for section in _schema.KINDS:
        for label in sorted(stored[section].keys() & manifest[section].keys()):
            old = stored[section][label]
            before, now = _schema.digests(old), _schema.digests(manifest[section][label])
            changed = [key for key in before.keys() & now.keys() if before[key] != now[key]]
            only_files = all(key.endswith(" files") for key in changed)
            if not only_files and old.get("stamp") == record.stamp(old):
                return  # the same versions made both digests, so the code itself has changed
            if changed:
                doubts[section, label] = only_files
    if not doubts:
        return
    witness = _Witness(store.rows(), execution, device)
    if all(
        witness.agrees(section, label) or (only_files and witness.is_random(label))
        for (section, label), only_files in doubts.items()
    ):
        store.redefine(manifest, list(doubts))
