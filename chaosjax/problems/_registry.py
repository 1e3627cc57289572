"""Problems and suites by name."""

from chaosjax import _names
from chaosjax.problems._problem import Problem
from chaosjax.problems._suites.cec import cec2014
from chaosjax.problems._suites.engineering import designs
from chaosjax.problems._suites.papers import CLASSIC, PAPERS

_CEC2014 = {f"cec2014_f{number}": number for number in range(1, 31)}
_TABLES = {"classic": CLASSIC, **PAPERS}
_ENTRIES = {name: entry for table in _TABLES.values() for name, entry in table.items()}
_DESIGNS = [problem.name for problem in designs()]
SUITES = ("cec2014", "bowerbird", *PAPERS, "classic", "engineering")


def names() -> list[str]:
    """The names that `get` knows."""
    return [*_ENTRIES, *_DESIGNS, *_CEC2014]


def get(name: str, dim: int | None = None) -> Problem:
    """A problem by name. `dim` is by default its paper's first, its only one, or 30."""
    name = _names.lookup("problem", name, names())
    if name in _CEC2014:
        return cec2014(30 if dim is None else dim, _CEC2014[name])[0]
    if name in _ENTRIES:
        return _ENTRIES[name].problem(name, dim)
    design = designs()[_DESIGNS.index(name)]
    if dim not in (None, design.dim):
        raise ValueError(f"{name} is defined for dim={design.dim} only, not dim={dim}")
    return design


def suite(name: str, dim: int | None = None) -> list[Problem]:
    """The problems of a paper, at each dimension that it uses; or another named set.

    Args:
        name: "bowerbird", "fish", "bat", "beetle", "dolphin", "cec2014", "classic" or
            "engineering".
        dim: Use this dimension instead, for the functions that have a choice.
    """
    name = _names.lookup("suite", name, SUITES)
    if name == "engineering":
        return designs()
    if name not in _TABLES:
        dims = [dim] if dim is not None else [30, 50] if name == "bowerbird" else [30]
        return [problem for size in dims for problem in cec2014(size)]
    return [
        entry.problem(member, size)
        for member, entry in _TABLES[name].items()
        for size in ([entry.fixed_dim] if entry.fixed_dim else entry.dims if dim is None else [dim])
    ]


def resolve(name: str, dim: int | None) -> list[Problem]:
    """The members of a suite, or one problem."""
    name = _names.lookup("problem", name, [*SUITES, *names()])
    return suite(name, dim) if name in SUITES else [get(name, dim)]
