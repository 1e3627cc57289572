"""The CEC 2014 single-objective suite, with the organisers' data."""

from collections.abc import Iterable
from functools import cache, partial
from typing import Any

import jax

from chaosjax import _checks
from chaosjax.problems._family import enrol
from chaosjax.problems._problem import Problem, built_in
from chaosjax.problems._suites.cec import y2014 as suite


@cache
def _function(number: int) -> Any:
    return enrol(jax.jit(partial(suite.evaluate, number)), suite.evaluate_any, number)


def cec2014(dim: int = 30, functions: Iterable[int] | int | None = None) -> list[Problem]:
    """The functions of CEC 2014, part A, named `cec2014_f1` to `cec2014_f30`.

    Args:
        dim: 2, 10, 20, 30, 50 or 100.
        functions: Their numbers. By default all that are defined at `dim`: at 2 that leaves out
            f17 to f22, f29 and f30.
    """
    dim = _checks.whole_number("dim", dim)
    if dim not in suite.DIMENSIONS:
        raise ValueError(f"CEC 2014 is not defined for dim={dim}; choose from {suite.DIMENSIONS}")
    defined = suite.defined_functions(dim)
    if not isinstance(functions, Iterable):
        functions = defined if functions is None else [functions]
    problems = []
    for item in functions:
        number = _checks.whole_number("a CEC 2014 function's number", item, low=1, high=30)
        if number not in defined:
            raise ValueError(f"cec2014_f{number} is not defined for dim={dim}; it needs 10 or more")
        problem = Problem(
            _function(number),
            [(-100, 100)] * dim,
            name=f"cec2014_f{number}",
            optimum=100 * number,
            minimizer=suite.tables(number, dim)[0][0],
        )
        problems.append(built_in(problem))
    return problems
