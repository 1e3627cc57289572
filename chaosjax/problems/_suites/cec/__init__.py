"""The CEC competitions' single-objective suites, with the organisers' data."""

from collections.abc import Iterable

from chaosjax import _checks
from chaosjax.problems._problem import Problem
from chaosjax.problems._suites.cec import y2014, y2017, y2019, y2020, y2022

_ALL = y2014.EDITION, y2017.EDITION, y2019.EDITION, y2020.NOVEMBER, y2020.JANUARY, y2022.EDITION
EDITIONS = {edition.name: edition for edition in _ALL}


def cec2014(dim: int = 30, functions: Iterable[int] | int | None = None) -> list[Problem]:
    """The functions of CEC 2014, part A, named `cec2014_f1` to `cec2014_f30`.

    Args:
        dim: 2, 10, 20, 30, 50 or 100.
        functions: Their numbers. By default all that are defined at `dim`: at 2 that leaves out
            f17 to f22, f29 and f30.
    """
    dim = _checks.whole_number("dim", dim)
    defined = y2014.EDITION.numbers(dim)
    if not isinstance(functions, Iterable):
        functions = defined if functions is None else [functions]
    numbers = (_checks.whole_number("a CEC 2014 function's number", f, 1, 30) for f in functions)
    return [y2014.EDITION.problem(number, dim) for number in numbers]
