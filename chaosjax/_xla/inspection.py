"""Walking a jaxpr, with those of its loops and calls."""

import math
from collections.abc import Iterator
from typing import Any

import jax

from chaosjax._xla.internals import Jaxpr, Literal
from chaosjax._xla.signatures import bare, is_jaxpr


def inner_jaxprs(step: Any) -> Iterator[Jaxpr]:
    for value in step.params.values():
        yield from filter(is_jaxpr, value if isinstance(value, tuple) else [value])


def jaxprs(jaxpr: Jaxpr) -> Iterator[Jaxpr]:
    yield jaxpr
    for step in jaxpr.eqns:
        for inner in inner_jaxprs(step):
            yield from jaxprs(inner)


def steps(jaxpr: Jaxpr) -> Iterator[Any]:
    return (step for inner in jaxprs(jaxpr) for step in inner.eqns)


def literals(jaxpr: Jaxpr) -> list[Literal]:
    """List the values that are written into the outermost steps and results."""
    operands = [atom for step in jaxpr.eqns for atom in step.invars]
    atoms = *operands, *bare(jaxpr).outvars
    return [atom for atom in atoms if isinstance(atom, Literal)]


def constants(jaxpr: Jaxpr) -> Iterator[Any]:
    """Yield the known numbers and arrays, at any depth."""
    for inner in jaxprs(jaxpr):
        values = *getattr(inner, "consts", ()), *(atom.val for atom in literals(inner))
        yield from (value for value in values if not isinstance(value, jax.core.Tracer))


def array_bytes(value: Any) -> int:
    return math.prod(value.shape) * value.dtype.itemsize if hasattr(value, "shape") else 0


def largest_array_bytes(jaxpr: Jaxpr) -> int:
    return max([1, *(array_bytes(v.aval) for step in steps(jaxpr) for v in step.outvars)])
