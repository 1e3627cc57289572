"""Benchmark problems."""

from chaosjax.problems._registry import get, names, suite
from chaosjax.problems._suites.bbob import bbob
from chaosjax.problems._suites.cec import cec2014

__all__ = ["bbob", "cec2014", "get", "names", "suite"]
