"""What headings, labels and the names of files say."""

import re
from typing import Any, NamedTuple

from chaosjax.results._measures import ERRORS, VALUES

UNSAID = "unsaid"  # a column of results that may be values or errors
BBOB_INSTANCE = re.compile(r"(?:bbob_)?f(\d+)_i(\d+)")
_WORDS = {
    "algorithm": "algorithm algo alg method optimizer optimiser solver series",
    "chaos": "chaos map chaoticmap",
    "problem": "problem function func fun fn fid benchmark testfunction",
    "dim": "dim dimension d nvar",
    "run": "run trial rep repetition repeat replicate",
    "seed": "seed no nr id index unnamed",
    "evals": "evals evaluation fe nfe nfev maxfe maxevals functionevaluation",
    "seconds": "seconds time runtime cputime elapsed timems",
    "iteration": "iteration iter generation gen epoch",
    "status": "status",
    "violation": "violation constraintviolation cv",
    "feasible": "feasible isfeasible",
    ERRORS: "error err errorvalue functionerror",
    VALUES: "best value fitness fval fbest fmin fx objective objectivevalue functionvalue cost",
    UNSAID: "result score y",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_STATISTICS = re.compile(
    r"(mean|average|avg|ave|median|best|worst|min(imum)?|max(imum)?|st?d(dev|ev)?|var(iance)?"
    r"|standarddeviation|(mean|average)?rank(ing)?|(sub)?total|sum)(value|error|fitness)?"
)
_FUNCTION = re.compile(
    r"(?:cec\W*_?(?P<year>(?:20)?\d\d)[\W_]+|cec(?P<tight>(?:20)?\d\d)(?=f))?"
    r"(?P<word>f|fn|fun|func|function|problem)?[\W_]*0*(?P<number>\d+)(?:\.0)?"
)
_ALONE = r"(?<![a-z0-9])(?:{})(?![a-z0-9])"
_DIM_IN_NAME = re.compile(_ALONE.format(r"(?:d|dim)[-_= ]*(\d+)|(\d+)(?:d|dim)"), re.I)
_FUNCTION_IN_NAME = re.compile(_ALONE.format(r"(?:f|fun|func|function)[-_ ]?(\d+)"), re.I)
_SUITE_IN_NAME = re.compile(_ALONE.format(r"cec[-_ ']?(?:20)?([012]\d)"), re.I)
_SAYS_NOTHING = re.compile(r"(sheet|tabelle|feuil|hoja|foglio|planilha|results?|data|)\W*\d*", re.I)


def text(cell: Any) -> str:
    """Return a cell as a label: 3.0 becomes "3", since spreadsheets store numbers as floats."""
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _bare(cell: Any) -> str:
    """Return a cell's text in lower case, without units and punctuation."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", text(cell).lower().replace("f(x)", "fx"))


def role(heading: Any) -> str | None:
    word = re.sub(r"^unnamed\d+$", "unnamed", _bare(heading))
    short = re.sub(r"^(best|final)(?=.)|(?<=.)(name|number|num|no|id|index)$", "", word)
    forms = word, word.removesuffix("s"), short, short.removesuffix("s")
    return next((_ROLES[form] for form in forms if form in _ROLES), None)


def is_statistic(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_STATISTICS.fullmatch(_bare(cell)))


def is_summary(heading: Any) -> bool:
    """Whether a heading names a statistic, alone or as in GWO_mean."""
    words = re.split(r"[\W_]+", text(heading).lower())
    return is_statistic(heading) or bool({"mean", "std", "avg", "median"} & {words[0], words[-1]})


def is_aside(name: str) -> bool:
    """Whether the name of a sheet or variable says that it holds no results of runs."""
    other = re.search(
        r"summary|conv|curve|history|trace|pos(ition)?s?$|^[lu]b$|^(best_?)?x$", name.lower()
    )
    return bool(other) or role(name) == "seconds" or (is_summary(name) and role(name) is None)


def seconds_in(heading: Any) -> float:
    """The seconds in a column's unit of time."""
    units = {"ms": 1e-3, "msec": 1e-3, "min": 60, "minutes": 60, "h": 3600, "hours": 3600}
    return next((units[w] for w in re.findall("[a-z]+", text(heading).lower()) if w in units), 1)


def are_numbered(headings: list[Any]) -> bool:
    """Whether the headings are made-up ones, such as MATLAB's Var1, Var2."""
    stem = re.sub(r"1$", "", text(headings[0]))
    counted = headings == [f"{stem}{number}" for number in range(1, len(headings) + 1)]
    return counted and bool(re.fullmatch(r"var|col(umn)?|v|x|results?|data|.*_", stem.lower()))


def is_run(cell: Any) -> bool:
    return bool(re.fullmatch(r"(run|r|trial|rep|seed)\d+|\d+(st|nd|rd|th)?run", _bare(cell)))


def function(cell: Any) -> tuple[str | None, int] | None:
    """The suite, if it is named, and the number of a label such as F1, f01, 1 or cec2014_f1."""
    label = text(cell).lower()
    if found := BBOB_INSTANCE.fullmatch(label):
        return "bbob", int(found[1])
    if found := _FUNCTION.fullmatch(label):
        year = found["year"] or found["tight"]
        return (f"cec20{year[-2:]}" if year else None), int(found["number"])
    found = re.fullmatch(r"([a-z]\w*)_f0*(\d+)", label)
    return (found[1], int(found[2])) if found else None


def is_function(cell: Any) -> bool:
    """Whether a cell names a function, such as F1. A bare number does not count."""
    return isinstance(cell, str) and cell[:1].isalpha() and function(cell) is not None


class Named(NamedTuple):
    """What a title, or the name of a file, sheet or variable, says of the runs in it."""

    algorithm: str | None = None
    problem: str | None = None
    dim: int | None = None
    suite: str | None = None

    @classmethod
    def of(cls, name: str) -> "Named":
        number, years = _FUNCTION_IN_NAME.search(name), set(_SUITE_IN_NAME.findall(name))
        dims = {int(before or after) for before, after in _DIM_IN_NAME.findall(name)}
        rest = _SUITE_IN_NAME.sub("", _DIM_IN_NAME.sub("", _FUNCTION_IN_NAME.sub("", name)))
        rest = rest.strip("-_ ")
        return cls(
            None if _SAYS_NOTHING.fullmatch(rest) or role(rest) else rest,
            f"f{int(number[1])}" if number else None,
            dims.pop() if len(dims) == 1 else None,
            f"cec20{years.pop()}" if len(years) == 1 else None,
        )

    def over(self, other: "Named") -> "Named":
        return Named(*(ours or theirs for ours, theirs in zip(self, other, strict=True)))  # type: ignore[arg-type]
