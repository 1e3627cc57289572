"""A traced function as a value: its program is compared by structure, its data are leaves.

`jax.jit` keys its cache on a function's identity, so it misses a changed global, and compiles
again for a new closure. Tracing on every call and keying on the result avoids both.
"""

import dataclasses
import itertools
import random
import weakref
from collections import deque
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from jax._src import core

from chaosjax._origin import warn
from chaosjax._xla import context, inspection
from chaosjax._xla.inspection import programs
from chaosjax._xla.keys import Key, program_key


class Author(NamedTuple):
    """Says that traced code is the user's, for the messages about it."""

    what: str
    how_to_draw: str


class StrayIndexError(IndexError, ValueError):
    """NumPy raises the one, and all our refusals are the other."""


@dataclasses.dataclass(frozen=True)
class Program:
    jaxpr: Any = dataclasses.field(compare=False)
    key: Hashable

    @cached_property
    def largest_array_bytes(self) -> int:
        return inspection.largest_array_bytes(self.jaxpr)

    @property
    def loops(self) -> bool:
        steps = (step for inner in programs(self.jaxpr) for step in inner.eqns)
        return any(step.primitive.name in ("while", "scan") for step in steps)

    @property
    def used(self) -> list[bool]:
        """For each constant and argument, whether any step reads it."""
        read = {id(atom) for step in self.jaxpr.eqns for atom in step.invars}
        return [id(variable) in read for variable in (*self.jaxpr.constvars, *self.jaxpr.invars)]

    @property
    def reads_point(self) -> bool:
        """Whether the result depends on the point."""
        reached = {id(self.jaxpr.invars[-1])}
        for step in self.jaxpr.eqns:
            if reached & set(map(id, step.invars)):
                reached.update(map(id, step.outvars))
        return bool(reached & set(map(id, self.jaxpr.outvars)))


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Staged:
    """A function of arrays, the point last, that returns a list of arrays."""

    data: list[Any]
    program: Program = dataclasses.field(metadata={"static": True})

    def __call__(self, *operands: jax.Array) -> list[jax.Array]:
        jaxpr = self.program.jaxpr
        count = len(jaxpr.constvars)
        return jax.core.eval_jaxpr(jaxpr, self.data[:count], *self.data[count:], *operands)


# A part of the key of JAX's own caches of traces. A new value has it trace jitted helpers and
# the bodies of loops again too.
_era = jax.make_user_context(0)
_trace_numbers = itertools.count(1)
_steady: deque[bytes] = deque(maxlen=1024)  # traces that are known to come out the same each time


def era(version: Hashable) -> AbstractContextManager[Any]:
    """Within it, JAX reuses only traces and programs made for this version of the code."""
    return nullcontext() if version is None else _era(version)


def afresh() -> AbstractContextManager[Any]:
    """Within it, JAX reuses no earlier trace."""
    return era(next(_trace_numbers))


def _forget_conversion(array: np.ndarray) -> bool:
    """Drop an array from JAX's table of converted NumPy arrays, and say whether it was there.

    While a conversion lives, JAX hands it out for its source: in any precision, and whatever has
    been written to the source since. The table's only door is the callback of its weak reference.
    """
    callbacks = [(ref.__callback__, ref) for ref in weakref.getweakrefs(array)]
    entries = [(drop, ref) for drop, ref in callbacks if type(drop).__module__ == "nanobind"]
    for drop, ref in entries:
        drop(ref)
    return bool(entries)


def _detach(closed: Any) -> bool:
    """Give a trace copies of its NumPy constants, and say whether any may have been stale."""
    suspect = False
    for program in programs(closed):
        for index, constant in enumerate(getattr(program, "consts", ())):
            if isinstance(constant, np.ndarray):
                suspect |= _forget_conversion(constant)
                program.consts[index] = constant.copy()
        for atom in (v for step in program.eqns for v in step.invars):
            if isinstance(atom, core.Literal) and isinstance(atom.val, np.ndarray):
                suspect |= _forget_conversion(atom.val)
    return suspect


def _global_generators() -> Any:
    legacy: Any = np.random.get_state(legacy=False)
    return random.getstate(), [np.asarray(part).tobytes() for part in legacy["state"].values()]


def _require_steady(author: Author, closed: Any, again: Callable[[], Any]) -> None:
    """Python runs only while it is traced, so its random numbers would be drawn just once."""
    if (first := inspection.numbers(closed)) in _steady:
        return
    before = _global_generators()
    second = inspection.numbers(again())
    once = f"JAX runs its Python only once, so each would stay the same; {author.how_to_draw}"
    # A first call may fill a cache, so only two later ones that differ are proof.
    if second != first and inspection.numbers(again()) != second:
        raise ValueError(
            f"{author.what} uses other numbers on each call, such as NumPy's or Python's random "
            f"ones. {once}"
        )
    if _global_generators() != before:  # two draws of a coin may agree
        warn(f"{author.what} seems to draw NumPy's or Python's random numbers. {once}")
    else:
        _steady.append(first)


def _require_in_bounds(author: Author, closed: Any, given: list[Any]) -> None:
    if size := next(inspection.overflows(closed, given), None):
        warn(
            f"{author.what} computes integers as large as {size:.2g}, which wrap round in 32 bits; "
            "make that data floats, or give dtype='float64'"
        )
    for index, length, alone in inspection.stray_indices(closed, given):
        message = (
            f"index {index} in {author.what} is out of bounds for an axis of length {length}, "
            "where JAX would read the nearest entry or skip the write. Indices count from 0, and "
            "a point has one entry for each pair of bounds"
        )
        if alone:
            raise StrayIndexError(message)
        warn(message)  # the stray ones among many may be masked later
        return


def trace(function: Callable[..., Any], *arguments: Any, author: Author | None) -> tuple[Any, Any]:
    """A function's jaxpr and the shapes that it returns.

    A user's owes nothing to earlier traces of its parts, or to earlier values of its arrays, and
    is checked for the mistakes that tracing would hide.
    """

    def once() -> tuple[tuple[Any, Any], bool]:
        with afresh() if author else nullcontext(), context.without_collection():
            traced = jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)
        return traced, _detach(traced[0])

    traced, suspect = once()
    if author is not None:
        traced = once()[0] if suspect else traced
        _require_steady(author, traced[0], lambda: once()[0][0])
        leaves = jax.tree.leaves(arguments)
        given = [None if isinstance(leaf, jax.ShapeDtypeStruct) else leaf for leaf in leaves]
        _require_in_bounds(author, traced[0], given)
    return traced


def stage(
    function: Callable[..., Any],
    data: list[Any],
    operands: list[jax.ShapeDtypeStruct],
    author: Author | None,
) -> Staged:
    """`function(data, *operands)` as a value, with a snapshot of its NumPy data."""
    data = [item.copy() if isinstance(item, np.ndarray) else item for item in data]
    closed = trace(function, data, *operands, author=author)[0]
    key = Key(program_key(closed), author is None or inspection.holds_no_foreign_code(closed))
    constants = [context.retyped(constant, keeps_type=True) for constant in closed.consts]
    return Staged([*constants, *data], Program(closed.jaxpr, key))


def untraceable(error: BaseException | None) -> str | None:
    """The first line of an error that comes of treating a traced array as a NumPy one."""
    marks = ("Tracer", "JAX arrays are immutable", "unhashable type", "traced array")
    cause = error
    while cause is not None:
        if isinstance(cause, jax.errors.JAXTypeError | jax.errors.JAXIndexError) or any(
            mark in str(cause) for mark in marks
        ):
            return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        cause = cause.__cause__
    return None
