"""The runs in a table, whether it is long, or has a column for each problem, algorithm or run."""

import dataclasses
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chaosjax._origin import warn
from chaosjax._reading import labels, numbers
from chaosjax._reading.labels import UNSAID, Named
from chaosjax._reading.table import SUMMARY, Table
from chaosjax.results._measures import ERRORS, VALUES

KINDS = PROBLEMS, ALGORITHMS, RUNS = "problems", "algorithms", "runs"
_MEASURES = (ERRORS, VALUES, UNSAID)
_NAMES = ("algorithm", "chaos", "problem", "dim")


@dataclasses.dataclass
class ImportedRun:
    where: str
    place: str
    result: float
    holds: str | None = None
    algorithm: str | None = None
    chaos: str | None = None
    problem: str | None = None
    dim: int | None = None
    suite: str | None = None
    number: Any = None  # as the file numbers it, to notice a run that is there twice
    evals: float | None = None
    seconds: float | None = None
    status: str | None = None
    violation: float | None = None
    curve: tuple[Any, Any] = ((), ())


class Hints(NamedTuple):
    """The arguments of `read_runs` that help to interpret a table."""

    algorithm: str | None
    problems: list[str]
    members: Callable[[], list[str]]  # of the suite, in order
    holds: str | None
    columns: str | None


def _role_by_content(cells: list[Any], header: list[Any]) -> str | None:
    """Guess from its cells what a first column without a heading holds."""
    filled = [cell for cell in cells if cell is not None]
    if all(map(labels.is_run, filled)):
        return "run"
    if all(map(labels.is_function, filled)):
        return "problem"
    if not any(map(numbers.is_number, filled)):
        return "algorithm" if any(map(labels.is_function, header)) else "problem"
    counted = [numbers.read(cell, ".") for cell in cells] == list(range(1, max(len(cells), 3) + 1))
    return "seed" if (counted and header) or any(name is not None for name in header) else None


def _roles(table: Table, hints: Hints) -> tuple[dict[str, int], list[int]]:
    """The columns that have a known meaning, and the others."""
    found = [labels.role(name) for name in table.header]
    if found[0] in (None, "seed") and (found[0] or table.header[0] in (None, "#", "Row")):
        found[0] = _role_by_content(table.columns[0], table.header[1:]) or found[0]
    rest = [index for index, role in enumerate(found) if role is None]
    numbered = "run" in found or "seed" in found
    statistics = [index for index in range(len(found)) if labels.is_summary(table.header[index])]
    others = [index for index in rest if index not in statistics]
    wide = [
        i for i in others if labels.is_function(table.header[i]) or labels.is_run(table.header[i])
    ]
    if wide or hints.columns:  # in a wide table, "best" summarises the other columns
        found = [None if i in statistics else role for i, role in enumerate(found)]
    elif len(others) < len(rest) and not (others and len(statistics) < 3) and not numbered:
        raise ValueError(f"{table.where} {SUMMARY}")
    for role in (*_NAMES, *_MEASURES):
        if found.count(role) > 1:
            twins = (
                str(name)
                for name, column_role in zip(table.header, found, strict=True)
                if column_role == role
            )
            raise ValueError(f"{table.where} has {' and '.join(twins)}; keep one of these columns")
    return {role: found.index(role) for role in found if role}, others


def _labels(table: Table, column: int) -> list[str]:
    """Read a column of labels, repeating each down the empty cells under it, as if merged."""
    cells = table.columns[column]
    given = [labels.text(cell) for cell in cells if cell is not None]
    starts = [row for row, cell in enumerate(cells) if cell is not None]
    in_blocks = starts[0] == 0 and all(b - a > 1 for a, b in pairwise(starts))
    if len(given) < len(cells) and not in_blocks:
        name = table.header[column] or "label"
        raise ValueError(f"{table.place(cells.index(None))} has no {name}")
    return np.repeat(given, np.diff([*starts, len(cells)])).tolist()


def _dim(label: str, place: str) -> int:
    number = numbers.read(label, ".") or Named.of(label).dim
    if number is None or number < 1 or number % 1 != 0:
        raise ValueError(f"{label!r} in {place} is not a dimension")
    return int(number)


def _status(table: Table, roles: dict[str, int], row: int, violation: float | None) -> str | None:
    said = {
        role: labels.text(table.columns[roles[role]][row]).lower()
        for role in ("status", "feasible")
        if role in roles
    }
    if "feasible" in said:
        return "infeasible" if said["feasible"] in ("0", "false", "no", "n") else None
    if said.get("status") in ("ok", "target", "infeasible", "no_finite_value"):
        return said["status"]
    return "infeasible" if violation and violation > 0 else None


def _rows(table: Table, roles: dict[str, int]) -> Iterator[ImportedRun]:
    """Each row as a run with no result yet."""
    names = {role: _labels(table, roles[role]) for role in _NAMES if role in roles}
    for row in range(len(table.lines)):
        fields: dict[str, Any] = {role: cells[row] for role, cells in names.items()}
        if "dim" in fields:
            fields["dim"] = _dim(fields["dim"], table.place(row))
        fields |= {
            role: table.number(row, roles[role])
            for role in ("evals", "seconds", "violation")
            if role in roles
        }
        if fields.get("seconds"):
            fields["seconds"] *= labels.seconds_in(table.header[roles["seconds"]])
        fields["status"] = _status(table, roles, row, fields.get("violation"))
        number = roles.get("run", roles.get("seed"))
        fields["number"] = None if number is None else table.columns[number][row]
        yield ImportedRun(table.where, table.place(row), np.nan, **fields)


def _told_of_gaps(gaps: list[str]) -> None:
    if gaps:
        warn(f"empty cells count as no run: {len(gaps)} of them, the first in {gaps[0]}")


def _long(table: Table, roles: dict[str, int], hints: Hints) -> list[ImportedRun]:
    present = [role for role in _MEASURES if role in roles]
    complete = [role for role in present if None not in table.columns[roles[role]]]
    holds = hints.holds if hints.holds in present else (complete or present[::-1])[0]
    runs, gaps = [], []
    for row, run in enumerate(_rows(table, roles)):
        result = table.number(row, roles[holds])
        if result is None and run.status != "no_finite_value":
            gaps.append(run.place)
            continue
        run.result, run.holds = (
            np.nan if result is None else result,
            None if holds == UNSAID else holds,
        )
        runs.append(run)
    _told_of_gaps(gaps)
    return _with_curves(runs)


def _with_curves(rows: list[ImportedRun]) -> list[ImportedRun]:
    """Merge the rows of one run at different counts of evaluations into its curve."""
    grouped: dict[Any, list[ImportedRun]] = {}
    for index, row in enumerate(rows):
        run_key = index if row.number is None or row.evals is None else str(row.number)
        grouped.setdefault((row.algorithm, row.chaos, row.problem, row.dim, run_key), []).append(
            row
        )
    runs = []
    for points in grouped.values():
        evals = [point.evals or 0 for point in points]
        if len(points) == 1 or len(set(evals)) < len(evals):
            runs += points
            continue
        points = [points[index] for index in np.argsort(evals)]
        curve = sorted(evals), [point.result for point in points]
        steps = np.diff(np.array(curve[1])[np.isfinite(curve[1])])
        if (steps > 0).any() and (steps < 0).any():
            raise ValueError(f"the run that ends in {points[-1].place} is not the best so far")
        runs.append(dataclasses.replace(points[-1], curve=curve))
    return runs


def _compound(headings: list[Any]) -> list[Named]:
    """Parse headings such as "GWO F1" or "D=30 F1". Return [] if they are of another form."""
    found = [Named.of(labels.text(heading)) for heading in headings]
    varied = len({parsed._replace(problem=None) for parsed in found}) > 1
    plain = all(labels.function(heading) for heading in headings)
    are_ours = plain and len({parsed.problem for parsed in found}) == len(
        found
    )  # as bat_f1, fish_f2
    return found if varied and not are_ours and all(parsed.problem for parsed in found) else []


def _kind(table: Table, roles: dict[str, int], rest: list[int], named: Named, hints: Hints) -> str:
    """Decide whether the columns of a wide table are problems, algorithms or runs."""
    names = [table.header[index] for index in rest]
    nameless = all(name is None or numbers.is_number(name) for name in names)
    if hints.columns is not None:
        return hints.columns
    if any(map(labels.is_function, names)) or _compound(names):
        return PROBLEMS
    one_row = len(table.lines) == 1 and named.problem
    if all(map(labels.is_run, names)) or (nameless and ("problem" in roles or one_row)):
        return RUNS
    if nameless:
        return PROBLEMS if "run" in roles else _orientation(table, rest, hints)
    if "algorithm" not in roles and ("problem" in roles or named.problem):
        return ALGORITHMS
    if "problem" not in roles and ("algorithm" in roles or hints.algorithm):
        return PROBLEMS
    raise ValueError(
        f"cannot tell what the columns {', '.join(map(str, names[:4]))} of {table.where} are. Name "
        "the one of results 'value' or 'error'; or give algorithm= if they are problems, or "
        "problem= if they are algorithms"
    )


def _orientation(table: Table, rest: list[int], hints: Hints) -> str:
    """Decide whether the columns of a matrix without headings are problems or runs.

    Its shape must fit the number of problems, and the runs of a problem must be the more alike.
    """
    rows, count = len(table.lines), len(hints.problems or hints.members())
    matrix = pd.DataFrame(
        [[table.number(row, c) for c in rest] for row in range(rows)], dtype=float
    )
    places = pd.DataFrame(
        pd.Series(matrix.to_numpy().ravel()).rank().to_numpy().reshape(matrix.shape)
    )
    down = not places.std(axis=0).mean() > places.std(axis=1).mean()
    if (len(rest) == count) != (rows == count) and down == (len(rest) == count):
        return PROBLEMS if down else RUNS
    raise ValueError(
        f"{table.where} is a {rows} × {len(rest)} matrix with no headings. Give the suite or a "
        "list as problem=, and columns='problems' or columns='runs'"
    )


def _in_order(table: Table, count: int, hints: Hints) -> list[str]:
    """The problems of rows or columns that have no labels."""
    if len(names := hints.problems or hints.members()) != count:
        known = f"{len(names)} are named" if names else "nothing names them"
        raise ValueError(f"{table.where} has {count} problems, but {known}; list them as problem=")
    return names


def _wide(
    table: Table, roles: dict[str, int], rest: list[int], named: Named, hints: Hints
) -> list[ImportedRun]:
    kind, rows = _kind(table, roles, rest, named, hints), list(_rows(table, roles))
    names = [table.header[index] for index in rest]
    if kind == PROBLEMS and (names == [None] * len(names) or labels.text(names[0]) == "0"):
        names = _in_order(table, len(rest), hints)
    elif kind != RUNS and None in names:
        raise ValueError(f"column {rest[names.index(None)] + 1} of {table.where} has no heading")
    if kind == RUNS and "problem" not in roles and not named.problem:
        for run, name in zip(rows, _in_order(table, len(rows), hints), strict=True):
            run.problem = name
    cells = [[table.number(row, column) for column in rest] for row in range(len(rows))]
    compound = _compound(names) if kind == PROBLEMS else []
    runs, gaps = [], []
    for row, run in enumerate(rows):
        for column, result in enumerate(cells[row]):
            label = labels.text(names[column])
            changes: dict[str, Any] = {"number": column if names[column] is None else label}
            if kind != RUNS:
                changes = {
                    kind[:-1]: label,
                    "number": run.place if run.number is None else run.number,
                }
            if compound:
                changes |= {key: v for key, v in compound[column]._asdict().items() if v}
            if result is not None:
                runs.append(dataclasses.replace(run, result=result, **changes))
            elif any(_later(cells, rows, row, column, kind)):
                gaps.append(run.place)
    _told_of_gaps(gaps)
    return runs


def _later(
    cells: list[list[Any]], rows: list[ImportedRun], row: int, column: int, kind: str
) -> Iterator[bool]:
    """Yield whether each later run of the same cell has a result.

    An empty cell with no result after it is no gap: there were just fewer runs.
    """
    if kind == RUNS:
        return (cell is not None for cell in cells[row][column:])
    key = [getattr(rows[row], name) for name in _NAMES]
    same = (r for r in range(row, len(rows)) if [getattr(rows[r], n) for n in _NAMES] == key)
    return (cells[r][column] is not None for r in same)


def _refuse_iterations(table: Table, roles: dict[str, int]) -> None:
    """Raise if the rows are the iterations of a run, which would pass for runs."""
    column = roles.get("iteration")
    if column is None or {"run", "evals"} <= roles.keys():
        return
    steps = [table.number(row, column) or 0 for row in range(len(table.lines))]
    counts = [len(steps) > 1, *(b > a for a, b in pairwise(steps[:3]))]
    repeated = "run" in roles and len(set(table.columns[roles["run"]][:2])) == 1
    if all(counts) and (repeated or "run" not in roles):
        raise ValueError(
            f"{table.where} holds curves by {table.header[column]}. Give each run's final value; "
            "or for curves, columns named run, evals and value or error"
        )


def _tell_of_settings(table: Table, roles: dict[str, int], others: list[int]) -> None:
    """Warn if a column that is not understood seems to separate two studies."""
    keys = [table.columns[roles[role]] for role in _NAMES if role in roles]
    for column in [] if "run" in roles else others:
        groups = Counter(zip(table.columns[column], *keys, strict=True))
        if len({key[1:] for key in groups}) < len(groups) and min(groups.values()) > 1:
            warn(f"runs that differ in {table.header[column]} are pooled in {table.where}")


def runs(table: Table, named: Named, hints: Hints) -> list[ImportedRun]:
    if len(table.header) > 1 and labels.are_numbered(table.header):
        table = table._replace(header=[None] * len(table.header))
    roles, rest = _roles(table, hints)
    _refuse_iterations(table, roles)
    if rest and labels.are_numbered([table.header[index] for index in rest]):
        table = table._replace(
            header=[None if i in rest else h for i, h in enumerate(table.header)]
        )
    named, ignored = named.over(table.titled), rest
    named = named._replace(
        problem=named.problem or (hints.problems[0] if len(hints.problems) == 1 else None)
    )
    rest = [i for i in rest if any(map(numbers.is_number, table.columns[i]))]  # not remarks
    headings = [table.header[index] for index in rest]
    wide = hints.columns or any(labels.is_function(h) or labels.is_run(h) for h in headings)
    if len(rest) == 1 and not wide and not set(roles) & set(_MEASURES):
        # One column of numbers is the results, unless its heading is all that names something.
        has_problem = "problem" in roles or named.problem
        if has_problem and (headings[0] is None or "algorithm" in roles or hints.algorithm):
            roles[UNSAID] = rest[0]
    if set(roles) & set(_MEASURES) and not wide:
        found = _long(table, roles, hints)
        _tell_of_settings(table, roles, ignored)
    elif rest:
        found = _wide(table, roles, rest, named, hints)
    else:
        raise ValueError(f"{table.where} has no column of results; name it 'value' or 'error'")
    for run in found:
        completed = Named(run.algorithm, run.problem, run.dim, run.suite).over(named)
        run.algorithm, run.problem, run.dim, run.suite = completed
    return found
