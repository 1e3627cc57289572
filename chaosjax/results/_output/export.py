"""Tables as LaTeX, Markdown, CSV and HTML, in which users' labels stay plain text."""

import html
import os
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chaosjax import _checks, _names
from chaosjax.results._store import write_atomically

_SUFFIXES = {".tex": "latex", ".md": "markdown", ".csv": "csv", ".html": "html"}
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},  # after \\ they would be options
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


class _Style(NamedTuple):
    text: Callable[[str], str]
    number: Callable[[str], str]
    bold: str


def _latex_number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times10^{\1\2}", text).replace("inf", r"\infty")
    return f"${text}$"


_STYLES = {
    "latex": _Style(
        lambda t: "".join(_LATEX.get(c, c) for c in t), _latex_number, r"{{\boldmath {}}}"
    ),
    "markdown": _Style(lambda t: re.sub(r"([\\`*\[\]<>|&~$]|\b_|_\b)", r"\\\1", t), str, "**{}**"),
    "html": _Style(html.escape, str, "<b>{}</b>"),
}


def _best(table: pd.DataFrame) -> np.ndarray:
    """The cells that `Results.table` marked, as far as the table still has their labels."""
    marked = {((problem, name), series) for problem, name, series in table.attrs.get("best", [])}
    flags = [[(row, column) in marked for column in table.columns] for row in table.index]
    return np.array(flags, bool).reshape(table.shape)


def _flat(table: pd.DataFrame) -> pd.DataFrame:
    unlabelled = table.index.names == [None] and pd.api.types.is_integer_dtype(table.index)
    return table.reset_index(drop=unlabelled, allow_duplicates=True)


def _cells(
    table: pd.DataFrame, style: _Style, digits: int
) -> tuple[list[str], list[list[str]], list[bool]]:
    """The header, the rows, and which columns are numeric."""

    def shown(value: Any, bold: bool = False) -> str:
        if isinstance(value, bool | np.bool_):
            return "yes" if value else "no"
        if not isinstance(value, int | float | np.number):
            return style.text(" ".join(str(value).splitlines()))
        if np.isnan(value):
            return "--"
        text = style.number(
            f"{value:.{digits}g}" if isinstance(value, float | np.floating) else str(value)
        )
        return style.bold.format(text) if bold else text

    flat = _flat(table)
    best = np.pad(_best(table), ((0, 0), (flat.shape[1] - table.shape[1], 0)))
    rows = [
        list(map(shown, row, marks))
        for row, marks in zip(flat.itertuples(index=False), best, strict=True)
    ]
    return [shown(str(name)) for name in flat.columns], rows, [t.kind in "iuf" for t in flat.dtypes]


def _csv(table: pd.DataFrame) -> str:
    def inert(value: Any) -> Any:
        """A leading apostrophe keeps a spreadsheet from running text as a formula."""
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[=+\-@]|[\t\r]", value)
            else value
        )

    return _flat(table).map(inert).rename(columns=inert).to_csv(index=False, lineterminator="\n")


def render(table: pd.DataFrame, format: str, digits: int = 4) -> str:
    if format == "csv":
        return _csv(table)
    header, rows, numeric = _cells(table, _STYLES[format], digits)
    if format == "latex":
        head, *body = (" & ".join(row) + r" \\" for row in [header, *rows])
        columns = "".join("r" if is_number else "l" for is_number in numeric)
        lines = [rf"\begin{{tabular}}{{{columns}}}", r"\toprule", head, r"\midrule", *body]
        lines += [r"\bottomrule", r"\end{tabular}"]
    elif format == "markdown":
        rule = ["--:" if is_number else ":--" for is_number in numeric]
        lines = [f"| {' | '.join(row)} |" for row in [header, rule, *rows]]
    else:
        kinds = [' class="number"' if is_number else "" for is_number in numeric]
        lines = ["<table>"]
        for tag, row in [("th", header), *(("td", row) for row in rows)]:
            cells = (f"<{tag}{kind}>{cell}</{tag}>" for kind, cell in zip(kinds, row, strict=True))
            lines.append(f"<tr>{''.join(cells)}</tr>")
        lines.append("</table>")
    return "\n".join(lines) + "\n"


def export(
    table: pd.DataFrame,
    path: str | os.PathLike[str] | None = None,
    format: str | None = None,
    digits: int = 4,
) -> str:
    """A table as text, also written to `path` if one is given.

    In a table from `Results.table`, each row's best is bold.

    Args:
        format: "latex" (it needs the booktabs package), "markdown", "csv" or "html". By default
            it follows the path's suffix.
        digits: Significant digits. CSV keeps them all.
    """
    if not isinstance(table, pd.DataFrame):
        raise ValueError(
            f"export takes a DataFrame, such as results.table(), not {type(table).__name__}"
        )
    format = format or _SUFFIXES.get(Path(path or "").suffix.lower())
    if format is None:
        raise ValueError(f"give a format, or a path that ends in one of {', '.join(_SUFFIXES)}")
    format = _names.lookup("format", format, _SUFFIXES.values())
    text = render(table, format, _checks.whole_number("digits", digits, low=1, high=17))
    if path is not None:
        write_atomically(Path(path), text.encode())
    return text
