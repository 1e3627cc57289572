"""The table in a grid: its header and its body, without titles, units, footers and statistics."""

from collections import Counter
from typing import Any, NamedTuple

from chaosjax._reading import labels, numbers
from chaosjax._reading.grids import Grid, Row

SUMMARY = "holds statistics such as means, but tests need the result of each run"


class Table(NamedTuple):
    where: str
    header: list[Any]  # None for a column with no name
    lines: list[int]
    columns: list[list[Any]]
    mark: str

    def place(self, row: int) -> str:
        return f"line {self.lines[row]} of {self.where}"

    def number(self, row: int, column: int) -> float | None:
        """None if the cell is empty."""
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


def _split(grid: Grid) -> tuple[list[Any] | None, list[Row]]:
    """The header, if there is one, and the rows under it."""
    rows = _without_empty_columns([row for row in grid.rows if _extent(row[1])])
    if not (numeric := [cells for _, cells in rows if _has_number(cells)]):
        raise ValueError(f"{grid.where} holds no numbers")
    counts = Counter(map(_extent, numeric))
    width = max(counts, key=lambda extent: (counts[extent], extent))
    filled = [[c for c in own if not numbers.is_missing(c)] for own in zip(*numeric, strict=True)]
    of_numbers = [2 * sum(map(numbers.is_number, own)) > len(own) for own in filled]

    def is_data(cells: list[Any]) -> bool:
        own = [cell for cell, wanted in zip(cells, of_numbers, strict=True) if wanted]
        return _has_number(own) and all(numbers.is_number(c) or numbers.is_missing(c) for c in own)

    data = [index for index, (_, cells) in enumerate(rows) if is_data(cells)]
    first = next((index for index in data if _extent(rows[index][1]) >= width), 0)
    above = [
        (_known(cells), index)
        for index, (_, cells) in enumerate(rows[: max(first, 1)])
        if index not in data
        and (_known(cells) > 1 or _extent(cells) >= width - (grid.spaced and width > 2))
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
    return [None] * (grid.spaced and len(header) == width - 1) + header, rows[index + 1 :]


def _body(rows: list[Row], header: list[Any] | None, where: str) -> list[Row]:
    numeric = [index for index, (_, cells) in enumerate(rows) if _has_number(cells)]
    rows = rows[numeric[0] : numeric[-1] + 1] if numeric else []
    rows = [row for row in rows if header is None or row[1][: len(header)] != header]
    kept = [row for row in rows if not any(map(labels.is_statistic, row[1]))]
    if not kept:
        raise ValueError(f"{where} {SUMMARY if rows else 'holds no runs'}")
    return kept


def table(grid: Grid, decimal: str | None) -> Table:
    header, rows = _split(grid)
    rows = _body(rows, header, grid.where)
    width = max(_extent(cells) for _, cells in rows) if header is None else len(header)
    for line, cells in rows:
        if _extent(cells) > width or (grid.spaced and _extent(cells) < width):
            raise ValueError(
                f"line {line} of {grid.where} has {_extent(cells)} cells, where {width} are "
                "expected; check its separators and decimal marks"
            )
    columns = [[cells[index] for _, cells in rows] for index in range(width)]
    used = [index for index, own in enumerate(columns) if not all(map(numbers.is_missing, own))]
    placed = ((f"line {line} of {grid.where}", cell) for line, cells in rows for cell in cells)
    return Table(
        grid.where,
        [header and header[index] for index in used],
        [line for line, _ in rows],
        [columns[index] for index in used],
        decimal or numbers.decimal_mark(placed),
    )
