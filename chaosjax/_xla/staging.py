"""A traced function as a value: its program is compared by structure, its data are leaves.

`jax.jit` keys its cache on a function's identity, so it misses a changed global, and compiles
again for a new closure. Tracing on every call and keying on the result avoids both.
"""

import dataclasses
import hashlib
import itertools
import math
import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax._src import core

from chaosjax._xla import context

# Python objects that hold a derivative or batching rule. They are made anew by every trace.
_RULES = {
    "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "in_tree", "out_tree",
}  # fmt: skip


def array_key(value: Any) -> Hashable:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


class _Callback:
    """A closure that JAX makes round a user's callback in every trace, compared by its contents."""

    def __init__(self, function: FunctionType) -> None:
        self._function = function
        cells = (cell.cell_contents for cell in function.__closure__ or ())
        held = [sorted(value.items()) if isinstance(value, dict) else value for value in cells]
        self._key = function.__code__, key_of(held)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Callback) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._function.__code__)

    def __repr__(self) -> str:
        return repr(self._function)


class Key:
    """A large key that is hashed only once."""

    def __init__(self, value: Hashable) -> None:
        self.value, self._hash = value, hash(value)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Key) and self.value == other.value)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return repr(self.value)


def key_of(value: Any) -> Hashable:
    """Stored sweeps hold a digest of this key's `repr`, so that must not change."""
    if _is_program(value):
        return _program_key(value), tuple(map(key_of, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(map(key_of, value))
    if isinstance(value, jax.core.Tracer):
        return object()
    if isinstance(value, np.ndarray | jax.Array):
        return array_key(value)
    if isinstance(value, FunctionType) and value.__name__ == "_flat_callback":
        return _Callback(value)
    return value if isinstance(value, Hashable) else object()


def _program_key(program: Any) -> Hashable:
    program = getattr(program, "jaxpr", program)
    numbers: dict[Any, int] = {}

    def variable(v: Any) -> Hashable:
        if isinstance(v, core.Literal):
            return array_key(v.val), str(v.aval)
        return numbers.setdefault(v, len(numbers)), v.aval

    inputs = tuple(map(variable, [*program.constvars, *program.invars]))
    steps = tuple(
        (
            step.primitive.name,
            tuple(map(variable, [*step.invars, *step.outvars])),
            tuple((name, key_of(v)) for name, v in step.params.items() if name not in _RULES),
        )
        for step in program.eqns
    )
    return inputs, steps, tuple(map(variable, program.outvars))


def array_bytes(value: Any) -> int:
    return math.prod(value.shape) * value.dtype.itemsize if hasattr(value, "shape") else 0


def largest_array_bytes(program: Any) -> int:
    steps = (step for inner in _programs(program) for step in inner.eqns)
    return max([1, *(array_bytes(v.aval) for step in steps for v in step.outvars)])


def _programs(program: Any) -> Iterator[Any]:
    """A jaxpr, and those of its loops and calls."""
    yield program
    for step in program.eqns:
        for value in step.params.values():
            for inner in value if isinstance(value, tuple) else [value]:
                if _is_program(inner):
                    yield from _programs(inner)


@dataclasses.dataclass(frozen=True)
class Program:
    jaxpr: Any = dataclasses.field(compare=False)
    key: Hashable

    @cached_property
    def largest_array_bytes(self) -> int:
        return largest_array_bytes(self.jaxpr)

    @property
    def loops(self) -> bool:
        steps = (step for inner in _programs(self.jaxpr) for step in inner.eqns)
        return any(step.primitive.name in ("while", "scan") for step in steps)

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
    """A function of one array that returns a list of arrays."""

    data: list[Any]
    program: Program = dataclasses.field(metadata={"static": True})

    def __call__(self, x: jax.Array) -> list[jax.Array]:
        jaxpr = self.program.jaxpr
        count = len(jaxpr.constvars)
        return jax.core.eval_jaxpr(jaxpr, self.data[:count], *self.data[count:], x)


# A part of the key of JAX's own caches of traces. A new value has it trace jitted helpers and
# the bodies of loops again too.
_era = jax.make_user_context(0)
_trace_numbers = itertools.count(1)


def era(version: Hashable) -> AbstractContextManager[Any]:
    """Within it, JAX reuses only traces and programs made for this version of the code."""
    return nullcontext() if version is None else _era(version)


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
    for program in _programs(closed):
        for index, constant in enumerate(getattr(program, "consts", ())):
            if isinstance(constant, np.ndarray):
                suspect |= _forget_conversion(constant)
                program.consts[index] = constant.copy()
        for atom in (v for step in program.eqns for v in step.invars):
            if isinstance(atom, core.Literal) and isinstance(atom.val, np.ndarray):
                suspect |= _forget_conversion(atom.val)
    return suspect


def trace(function: Callable[..., Any], *arguments: Any, afresh: bool) -> tuple[Any, Any]:
    """A function's jaxpr and the shapes that it returns.

    If `afresh`, it owes nothing to earlier traces of its parts, or to earlier values of its arrays.
    """

    def once() -> tuple[Any, Any]:
        with era(next(_trace_numbers) if afresh else None), context.without_collection():
            return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)

    traced = once()
    if _detach(traced[0]) and afresh:
        traced = once()
        _detach(traced[0])
    return traced


def stage(
    function: Callable[..., Any], data: list[Any], point: jax.ShapeDtypeStruct, afresh: bool
) -> Staged:
    """`function(data, x)` as a value, with a snapshot of its NumPy data."""
    data = [item.copy() if isinstance(item, np.ndarray) else item for item in data]
    closed = trace(function, data, point, afresh=afresh)[0]
    return Staged([*closed.consts, *data], Program(closed.jaxpr, Key(_program_key(closed))))
