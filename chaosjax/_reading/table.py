"""Find a raw table's header and body, leaving out titles, units, footers and statistics."""

import math
import re
from collections import Counter
from typing import Any, NamedTuple

from chaosjax._origin import warn
from chaosjax._reading import labels, numbers
from chaosjax._reading.labels import Named
from chaosjax._reading.sources import RawTable, Row

SUMMARY = "holds statistics such as means, but tests need the result of each run"
_LONGEST_FOOTER = 8
_SCALED = re.compile(r"10 ?[\^⁰¹²³⁴-⁹⁻]|(\bx|[×*]) ?1(0\b|e)|^(log(10)?|ln)[ _(]", re.I)


class Table(NamedTuple):
    where: str
    header: list[Any]  # None for a column with no name
    lines: list[int]
    columns: list[list[Any]]
    mark: str
    titled: Named  # the dimension and the suite, if the lines above it give them

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.where}"

    def number(self, row: int, column: int) -> float | None:
        """Read a cell as a number, or None if it is empty."""
        if numbers.is_missing(cell := self.columns[column][row]):
            return None
        if (found := numbers.read(cell, self.mark)) is None:
            name = self.header[column] or f"column {column + 1}"
            raise ValueError(f"{cell!r} under {name}, in {self.place(row)}, is not a number")
        return found


def _extent(cells: list[Any]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell is not None), default=0)


def _has_number(cells: list[Any]) -> bool:
    return any(map(numbers.is_number, cells))


def _known(cells: list[Any]) -> int:
    tests = labels.role, labels.is_function, labels.is_run, labels.is_statistic
    return sum(isinstance(cell, str) and any(test(cell) for test in tests) for cell in cells)


def _counts_columns(cells: list[Any]) -> bool:
    """Whether a row of numbers is a header, as in "function, 1, 2, 3"."""
    found = [number for cell in cells if (number := numbers.read(cell, ".")) is not None]
    words = [cell for cell in cells if not numbers.is_number(cell)]
    return (
        len(found) >= (2 if words else 5)
        and all(word is None or labels.role(word) for word in words)
        and found == sorted({number for number in found if number % 1 == 0})
        and 0 <= found[0] <= 1
        and found[-1] <= len(found) + 1
    )


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    used = sorted({index for _, cells in rows for index, c in enumerate(cells) if c is not None})
    return [(line, [cells[i] if i < len(cells) else None for i in used]) for line, cells in rows]


def _two_levels(upper: list[Any], lower: list[Any]) -> list[Any] | None:
    """One header from two rows, if the upper one heads groups of columns."""
    groups, names = ([c for c in cells if isinstance(c, str)] for cells in (upper, lower))
    by_dim = sum(Named.of(group).dim is not None for group in groups) > 1
    repeats = len(set(names)) < len(names) and not all(map(numbers.is_missing, names))
    if _has_number(upper + lower) or not 1 < len(groups) < len(names) or not (repeats or by_dim):
        return None
    header, group = [], None
    for top, name in zip(upper, lower[: _extent(lower)], strict=False):
        group = top or group
        header.append(f"{group} {name}" if group and name else top or name)
    return header


def _split(raw: RawTable) -> tuple[list[Any] | None, list[Row]]:
    """The header, if there is one, and the rows under it."""
    rows = _without_empty_columns([row for row in raw.rows if _extent(row[1])])
    if not (numeric := [cells for _, cells in rows if _has_number(cells)]):
        spreads = any("±" in str(cell) for _, cells in rows for cell in cells)
        raise ValueError(f"{raw.where} {SUMMARY if spreads else 'holds no numbers'}")
    counts = Counter(map(_extent, numeric))
    width = max(counts, key=lambda extent: (counts[extent], extent))
    filled = [
        [c for c in column if not numbers.is_missing(c)] for column in zip(*numeric, strict=True)
    ]
    of_numbers = [2 * sum(map(numbers.is_number, column)) > len(column) for column in filled]

    def is_data(cells: list[Any]) -> bool:
        wanted_cells = [cell for cell, wanted in zip(cells, of_numbers, strict=True) if wanted]
        return _has_number(wanted_cells) and all(
            numbers.is_number(c) or numbers.is_missing(c) for c in wanted_cells
        )

    data = [index for index, (_, cells) in enumerate(rows) if is_data(cells)]
    first = next((index for index in data if _extent(rows[index][1]) >= width), 0)
    if first >= 2 and (both := _two_levels(rows[first - 2][1], rows[first - 1][1])):
        return both, rows[first:]
    above = [
        (_known(cells), index)
        for index, (_, cells) in enumerate(rows[: max(first, 1)])
        if index not in data
        and (_known(cells) > 1 or _extent(cells) >= width - (raw.spaced and width > 2))
        and (_counts_columns(cells) or sum(map(numbers.is_number, cells)) <= _known(cells))
    ]
    if not any(known for known, _ in above) and _counts_columns(rows[first][1]):
        above = [(1, first)]
    if not above:
        start = next(
            (
                i
                for i, (_, cells) in enumerate(rows)
                if _has_number(cells[:width]) and _extent(cells) >= width
            ),
            0,
        )
        return None, rows[min([start, *data[:1]]) :]
    # The share of known words tells a header from a title that happens to use some.
    index = max(above, key=lambda one: (one[0] / _extent(rows[one[1]][1]), one[1]))[1]
    header = rows[index][1][: _extent(rows[index][1])]
    return [None] * (raw.spaced and len(header) == width - 1) + header, rows[index + 1 :]


def _is_mean(row: Row, above: list[Row]) -> bool:
    """Whether a row stands apart and holds the columns' means, as a spreadsheet's AVERAGE gives."""
    if len(above) < 3 or row[0] == above[-1][0] + 1:
        return False

    def value(cell: Any) -> float | None:
        return (
            numbers.read(cell, ".")
            if numbers.read(cell, ".") is not None
            else numbers.read(cell, ",")
        )

    means = []
    for cell, *column in zip(row[1], *(cells for _, cells in above), strict=True):
        if (cell_value := value(cell)) is not None:
            runs = [number for number in map(value, column) if number is not None]
            means.append(
                len(set(runs)) > 1 and math.isclose(cell_value, sum(runs) / len(runs), rel_tol=1e-3)
            )
    return bool(means) and 2 * sum(means) > len(means)


def _footer_start(rows: list[Row], header: list[Any] | None) -> int:
    """Where a column of runs' numbers stops counting, or the means begin."""
    for column, name in enumerate(header or []):
        if labels.role(name) in ("run", "seed") or (name is None and column == 0):
            counts = [
                numbers.is_number(cells[column]) or labels.is_run(cells[column])
                for _, cells in rows
            ]
            if counts[0] and not any(counts[(end := [*counts, False].index(False)) :]):
                return end
    last = range(max(len(rows) - _LONGEST_FOOTER, 0), len(rows))
    return next((index for index in last if _is_mean(rows[index], rows[:index])), len(rows))


def _body(rows: list[Row], header: list[Any] | None, where: str) -> list[Row]:
    numeric = [index for index, (_, cells) in enumerate(rows) if _has_number(cells)]
    units = [cell for _, cells in rows[: numeric[0] if numeric else 0] for cell in cells]
    if scales := [cell for cell in (*(header or []), *units) if _SCALED.search(str(cell))]:
        raise ValueError(f"{where} scales its numbers, by {scales[0]!r}; write them out")
    rows = rows[numeric[0] : numeric[-1] + 1] if numeric else []
    rows = [row for row in rows if header is None or row[1][: len(header)] != header]
    kept = [row for row in rows if not any(map(labels.is_statistic, row[1]))]
    if not kept:
        raise ValueError(f"{where} {SUMMARY if rows else 'holds no runs'}")
    if (end := _footer_start(kept, header)) < len(kept):
        warn(
            f"{where} is read up to line {kept[end][0]}, from which on its rows seem not to be runs"
        )
    return kept[:end]


def table(raw: RawTable, decimal: str | None) -> Table:
    header, rows = _split(raw)
    rows = _body(rows, header, raw.where)
    above = [cells for line, cells in raw.rows if line < rows[0][0] and _extent(cells)]
    title = Named.of(" ".join(labels.text(c) for cells in above for c in cells if c is not None))
    width = max(_extent(cells) for _, cells in rows) if header is None else len(header)
    for line, cells in rows:
        if _extent(cells) > width or (raw.spaced and _extent(cells) < width):
            raise ValueError(
                f"line {line} of {raw.where} has {_extent(cells)} cells, where {width} are "
                "expected; check its separators and decimal marks"
            )
    columns = [[cells[index] for _, cells in rows] for index in range(width)]
    used = [
        index for index, column in enumerate(columns) if not all(map(numbers.is_missing, column))
    ]
    named = [name for index, name in enumerate(header or []) if index not in used]
    if empty := list(filter(labels.is_function, named)):
        warn(f"{raw.where} has no runs under {empty[0]}")
    placed = ((f"line {line} of {raw.where}", cell) for line, cells in rows for cell in cells)
    return Table(
        raw.where,
        [header and header[index] for index in used],
        [line for line, _ in rows],
        [columns[index] for index in used],
        decimal or numbers.decimal_mark(placed),
        Named(dim=title.dim, suite=title.suite),
    )
