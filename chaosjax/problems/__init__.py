"""Benchmark problems."""

from chaosjax.problems._registry import get, names, suite
from chaosjax.problems._suites.cec import cec2014

__all__ = ["cec2014", "get", "names", "suite"]
