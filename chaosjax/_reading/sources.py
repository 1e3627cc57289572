"""Read files and DataFrames as raw tables, whose cells are None, a number or trimmed text."""

import csv
import glob
import io
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chaosjax import _names, _text
from chaosjax._reading import labels, numbers
from chaosjax._reading.labels import Named

_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".ods", ".mat")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COMMENT = re.compile(r"\s*[#%]+(?=\s|$)(?!\t)|\s*[#%](?=[^\W\d_][a-z])")

Row = tuple[int, list[Any]]  # with its number in the file


class RawTable(NamedTuple):
    where: str  # for messages
    rows: list[Row]
    named: Named = Named()
    file: Path | None = None
    spaced: bool = False  # spaces part the cells, so an empty one leaves no trace


def _cell(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if not isinstance(value, str):
        return value
    text = " ".join(re.sub(r"[\ufeff\u200b\x1a]", "", value).split())
    return re.sub(r"""^(?:="(.*)"|'(.*)'|'(.*))$""", r"\1\2\3", text) or None


def _rows(cells: Iterable[Iterable[Any]]) -> list[Row]:
    return [(line, list(map(_cell, row))) for line, row in enumerate(cells, 1)]


def _separator(lines: list[str]) -> str | None:
    """Guess the character between cells. None means spaces, or a single column."""
    bare = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines if re.search(r"\d", line)]
    for separator in "\t;|,":
        holding = [line for line in bare if separator in line]
        if 2 * len(holding) < len(bare) or not holding:
            continue
        if separator != ",":
            return separator
        # The commas may be decimal ones, in one column or between spaces.
        spaced = sum(bool(re.search(r"\d +[-+]?\d+,\d", line)) for line in holding)
        alone = all(numbers.read(line, ",") is not None for line in lines if "," in line)
        headed = any("," in line and not re.search(r"\d,\d", line) for line in lines[:9])
        return None if alone or (2 * spaced > len(holding) and not headed) else ","
    return None


def _of_text(content: bytes, path: Path) -> RawTable:
    text = _text.decoded(content)
    if "\0" in text.rstrip("\0"):
        raise ValueError(f"{path.name} is not text, an Excel workbook or a .mat file")
    lines = re.split(r"\r*\n|\r", text.rstrip("\0"))
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.I)
    started = False
    for index, line in enumerate(lines):
        # A comment above the numbers may be the header, as NumPy writes it.
        comment = _COMMENT.match(line)
        lines[index] = line if not comment else "" if started else line[comment.end() :]
        started |= not comment and bool(re.search(r"\d", line))
    lines[0] *= not declared
    separator = declared[1] if declared else _separator(lines)
    if separator is None:
        split = [re.findall(r'"[^"]*"|\S+', line) for line in lines]
        rows = _rows([cell.strip('"') for cell in row] for row in split)
        return RawTable(path.name, rows, spaced=True)
    reader = csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)
    try:
        return RawTable(path.name, [(reader.line_num, list(map(_cell, row))) for row in reader])
    except csv.Error as error:
        raise ValueError(f"line {reader.line_num} of {path.name} is damaged ({error})") from error


def _of_workbook(content: bytes, path: Path) -> dict[str, list[Row]]:
    as_it_is: dict[str, Any] = {"header": None, "dtype": object, "keep_default_na": False}
    try:
        sheets = pd.read_excel(io.BytesIO(content), None, engine="calamine", **as_it_is)
    except Exception as error:  # the library has errors of its own
        raise ValueError(
            f"{path.name} cannot be read as an Excel workbook ({error}); save it as .xlsx or CSV"
        ) from error
    return {str(name): _rows(frame.to_numpy().tolist()) for name, frame in sheets.items()}


def _variables(found: dict[str, Any], owner: str = "") -> Iterator[tuple[str, np.ndarray]]:
    """Yield the arrays of a .mat file by name, including the fields of structs.

    If there are several structs, a field's name starts with its struct's.
    """
    structs = sum(bool(getattr(getattr(v, "dtype", None), "names", None)) for v in found.values())
    for name, value in found.items():
        if not isinstance(value, np.ndarray) or name.startswith("__"):
            continue
        if value.dtype.names and value.shape == (1, 1):
            fields = {field: value[field][0, 0] for field in value.dtype.names}
            yield from _variables(fields, f"{owner}{name}_" if structs > 1 else owner)
        elif value.dtype.names or (value.size > 1 and value.dtype.kind in "iufO"):
            yield owner + name, value


def _matlab_rows(name: str, value: np.ndarray, path: Path) -> list[Row]:
    def unwrapped(cell: Any) -> Any:
        return cell if not isinstance(cell, np.ndarray) else cell.item() if cell.size else None

    if value.dtype.names or value.ndim > 2 or any(np.size(cell) > 1 for cell in value.flat):
        raise ValueError(
            f"{name} in {path.name} is a table, a struct array or has over two dimensions, which "
            "cannot be read; save it with writetable or writematrix, or choose another with sheet="
        )
    return _rows(map(unwrapped, row) for row in (value.T if len(value) == 1 else value).tolist())


def _of_matlab(content: bytes, path: Path, sheet: str | None) -> dict[str, list[Row]]:
    from scipy.io import loadmat  # SciPy is slow to import

    try:
        variables = list(_variables(loadmat(io.BytesIO(content))))
    except NotImplementedError as error:
        raise ValueError(
            f"{path.name} has MATLAB's format 7.3; save it with save(..., '-v7')"
        ) from error
    except Exception as error:
        raise ValueError(f"{path.name} cannot be read as a .mat file ({error})") from error
    if len(dict(variables)) < len(variables):
        raise ValueError(f"several structs in {path.name} have the same fields; save each apart")
    chosen = _chosen(dict(variables), sheet)
    return {name: _matlab_rows(name, value, path) for name, value in chosen.items()}


def _chosen(sheets: dict[str, Any], sheet: str | None) -> dict[str, Any]:
    if sheet is None:
        return {
            name: content for name, content in sheets.items() if not labels.is_aside(name)
        } or sheets
    name = _names.lookup("sheet or variable", sheet, sheets)
    return {name: sheets[name]}


def _of_file(path: Path, sheet: str | None) -> list[RawTable]:
    content, named = path.read_bytes(), Named.of(path.stem)
    named = named._replace(algorithm=named.algorithm or path.stem)
    if content.startswith(_WORKBOOKS):
        sheets = _chosen(_of_workbook(content, path), sheet)
    elif content.startswith(b"MATLAB ") or (path.suffix.lower() == ".mat" and b"\0" in content):
        sheets = _of_matlab(content, path, sheet)
    else:
        return [_of_text(content, path)._replace(named=named, file=path)]
    filled = {
        name: rows
        for name, rows in sheets.items()
        if any(numbers.is_number(cell) for _, row in rows for cell in row)
    }
    tables = []
    for name, rows in filled.items():
        from_sheet = Named.of(name)
        # One sheet is often called anything; the names of several must tell them apart.
        from_sheet = (
            from_sheet
            if len(filled) > 1 or sheet is not None
            else from_sheet._replace(algorithm=None)
        )
        tables.append(RawTable(f"{name} in {path.name}", rows, from_sheet.over(named), path))
    return tables or [RawTable(path.name, [])]


def _of_frame(frame: pd.DataFrame) -> RawTable:
    if frame.columns.nlevels > 1:
        raise ValueError("the DataFrame has several rows of headings; stack it to have one")
    counts_rows = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    frame = frame.reset_index(drop=counts_rows, allow_duplicates=True)
    cells = frame.astype(object).where(frame.notna(), None).to_numpy().tolist()
    headed = list(frame.columns) != list(range(frame.shape[1]))
    return RawTable("the DataFrame", _rows([list(frame.columns)] * headed + cells))


def _files(path: Path) -> list[Path]:
    if path.is_file():
        return [path]
    if (path / "sweep.json").is_file():
        raise ValueError(f"{path} is a folder of chaosjax's own; open it with cj.load")
    listed = path.iterdir() if path.is_dir() else map(Path, glob.glob(str(path)))
    found = [
        file
        for file in sorted(
            listed, key=lambda file: re.sub(r"\d+", lambda m: m[0].zfill(9), str(file))
        )
        if file.suffix.lower() in _SUFFIXES
        and not file.name.lower().startswith((".", "~$", "readme"))
    ]
    if not found:
        what = "holds no tables" if path.is_dir() else "does not exist"
        raise FileNotFoundError(f"{path} {what}")
    return found


def raw_tables(source: Any, sheet: str | None) -> list[RawTable]:
    if isinstance(source, pd.DataFrame | pd.Series | np.ndarray | dict):
        columns = source.items() if isinstance(source, dict) else None
        frame = pd.DataFrame({k: pd.Series(v) for k, v in columns} if columns else source)
        return [_of_frame(frame)]
    sources = source if isinstance(source, list | tuple) else [source]
    if not sources or not all(
        isinstance(path, str) or hasattr(path, "__fspath__") for path in sources
    ):
        raise ValueError(f"read_runs takes a path, a list of paths or a DataFrame, not {source!r}")
    files = [file for path in sources for file in _files(Path(path).expanduser())]
    return [raw for file in files for raw in _of_file(file, sheet)]
