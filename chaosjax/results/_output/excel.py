"""A table as an Excel workbook, in which numbers stay numbers and labels never become formulas."""

import io
import math
from typing import Any

import numpy as np
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font

from chaosjax._text import printable
from chaosjax.results._output.sheet import Cell, Sheet, is_missing

_MOST_ROWS, _MOST_COLUMNS = 2**20, 2**14
_WIDEST = 60  # characters


def _fill(target: Any, cell: Cell, right: bool) -> None:
    if is_missing(cell.value) or not cell.text:
        return
    if isinstance(cell.value, bool | np.bool_):
        target.value = bool(cell.value)
    elif cell.spec and math.isfinite(cell.value):
        decimals = "0" * int(cell.spec[1:-1])
        target.value = cell.value
        target.number_format = f"0.{decimals}".rstrip(".") + "E+00" * cell.spec.endswith("E")
    else:
        target.value = printable(str(cell.value))
        target.data_type = "s"
        if right:
            target.alignment = Alignment(horizontal="right")
    if cell.bold:
        target.font = Font(bold=True)


def render(sheet: Sheet) -> bytes:
    rows = [[Cell(name, bold=True) for name in sheet.header], *sheet.rows]
    if len(rows) > _MOST_ROWS or len(sheet.header) > _MOST_COLUMNS:
        raise ValueError("this table is too large for Excel; export it as CSV")
    book, buffer = Workbook(), io.BytesIO()
    page: Any = book.active
    page.title = "Table"
    for index, cells in enumerate(zip(*rows, strict=True)):
        right = sheet.is_numeric(index)
        for line, cell in enumerate(cells, 1):
            _fill(page.cell(line, index + 1), cell, right)
        widest = min(max(len(cell.text) for cell in cells), _WIDEST)
        page.column_dimensions[page.cell(1, index + 1).column_letter].width = widest + 3
    page.freeze_panes = f"{chr(ord('A') + min(sheet.keys, 5))}2"
    if sheet.note:  # on a sheet of its own, so that the table reads back whole
        _fill(book.create_sheet("Note").cell(1, 1), Cell(sheet.note), False)
    book.save(buffer)
    return buffer.getvalue()
