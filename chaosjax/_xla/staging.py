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
from functools import cached_property
from typing import Any

import jax
import numpy as np
from jax.extend import core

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


def _key(value: Any) -> Hashable:
    if _is_program(value):
        return _program_key(value), tuple(map(array_key, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(map(_key, value))
    if isinstance(value, np.ndarray):
        return array_key(value)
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
            tuple((name, _key(v)) for name, v in step.params.items() if name not in _RULES),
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
_trace_number = jax.make_user_context(0)
_trace_numbers = itertools.count(1)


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
        with _trace_number(next(_trace_numbers) if afresh else 0):
            return jax.make_jaxpr(lambda *given: function(*given), return_shape=True)(*arguments)

    traced = once()
    if afresh and _detach(traced[0]):
        traced = once()
        _detach(traced[0])
    return traced


def stage(
    function: Callable[..., Any], data: list[Any], point: jax.ShapeDtypeStruct, afresh: bool
) -> Staged:
    """`function(data, x)` as a value, with a snapshot of its NumPy data."""
    data = [item.copy() if isinstance(item, np.ndarray) else item for item in data]
    closed = trace(function, data, point, afresh=afresh)[0]
    return Staged([*closed.consts, *data], Program(closed.jaxpr, _program_key(closed)))
