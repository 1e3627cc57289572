"""Chaotic metaheuristics on JAX: a whole study as one XLA program."""

import importlib
from typing import TYPE_CHECKING, Any

from chaosjax import algorithms, maps, problems
from chaosjax._version import __version__
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._registry import chaotic
from chaosjax.engine._contract import check_algorithm
from chaosjax.engine._minimize.call import Solution, minimize
from chaosjax.engine._sweep.call import Sweep, sweep
from chaosjax.problems._host import host
from chaosjax.problems._problem import Problem
from chaosjax.results._output.export import export
from chaosjax.results._results import Results, load

if TYPE_CHECKING:
    from chaosjax import plots

__all__ = [
    "Algorithm",
    "Problem",
    "Results",
    "Solution",
    "Sweep",
    "__version__",
    "algorithms",
    "chaotic",
    "check_algorithm",
    "export",
    "host",
    "load",
    "maps",
    "minimize",
    "plots",
    "problems",
    "sweep",
]


def __getattr__(name: str) -> Any:
    if name == "plots":  # Matplotlib and SciPy load only when they are wanted
        return importlib.import_module("chaosjax.plots")
    raise AttributeError(f"module 'chaosjax' has no attribute {name!r}")
