"""What a trace shows of the code that made it."""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np
from jax import lax
from jax._src import core

from chaosjax._origin import is_ours
from chaosjax._xla.keys import array_key, is_program

_MOST_FOLDED = 2**20  # numbers in an index


def array_bytes(value: Any) -> int:
    return math.prod(value.shape) * value.dtype.itemsize if hasattr(value, "shape") else 0


def largest_array_bytes(program: Any) -> int:
    steps = (step for inner in programs(program) for step in inner.eqns)
    return max([1, *(array_bytes(v.aval) for step in steps for v in step.outvars)])


def inner_programs(step: Any) -> Iterator[Any]:
    for value in step.params.values():
        yield from filter(is_program, value if isinstance(value, tuple) else [value])


def programs(program: Any) -> Iterator[Any]:
    """A jaxpr, and those of its loops and calls."""
    yield program
    for step in program.eqns:
        for inner in inner_programs(step):
            yield from programs(inner)


def holds_no_foreign_code(closed: Any) -> bool:
    """A `custom_vmap` rule is Python that runs after tracing, so only ours are known."""
    steps = (step for program in programs(closed) for step in program.eqns)
    rules = (step.params["rule"] for step in steps if step.primitive.name == "custom_vmap_call")
    return all(is_ours(getattr(rule, "rule", rule)) for rule in rules)


def numbers(closed: Any) -> bytes:
    """A digest of a trace's operations and constants, and of nothing that tracing makes anew."""
    found: list[Any] = []
    for program in programs(closed):
        constants = list(getattr(program, "consts", ()))
        for step in program.eqns:
            found.append(step.primitive.name)
            constants += [atom.val for atom in step.invars if isinstance(atom, core.Literal)]
        outputs = getattr(program, "jaxpr", program).outvars
        constants += [atom.val for atom in outputs if isinstance(atom, core.Literal)]
        found += [array_key(c) for c in constants if not isinstance(c, jax.core.Tracer)]
    return hashlib.sha256(repr(found).encode()).digest()


def _broadcast(a: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, a.shape, strict=True))
    return np.broadcast_to(a.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


# Operations on integers, in NumPy: running JAX's own would compile each.
_FOLDS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "square": lambda a: a * a,
    "integer_pow": lambda a, y: a**y,
    "reduce_sum": lambda a, axes, **_: a.sum(axis=tuple(axes)),
    "lt": lambda a, b, **_: a < b,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": lambda a, new_dtype, **_: (
        (a != 0) if new_dtype.kind == "b" else np.trunc(a)
    ),
    "device_put": lambda a, *_, **__: a,
    "stage": lambda a: a,
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "iota": lambda shape, dimension, **_: _broadcast(
        np.arange(shape[dimension]), shape, [dimension]
    ),
}


def _indices(step: Any, values: list[Any]) -> Iterator[tuple[Any, int]]:
    """The indices with which a step picks single entries, and the lengths of their axes."""
    name, settings = step.primitive.name, step.params
    if name == "dynamic_slice":
        lengths = step.invars[0].aval.shape
        for index, size, length in zip(values[1:], settings["slice_sizes"], lengths, strict=False):
            if size == 1:
                yield index, length
    elif name.startswith(("gather", "scatter")) and (index := values[1]) is not None:
        lengths, layout = step.invars[0].aval.shape, settings["dimension_numbers"]
        # Other modes are asked for on purpose; so is dropping some of many updates.
        if name == "gather" and settings["mode"] == lax.GatherScatterMode.PROMISE_IN_BOUNDS:
            axes = layout.start_index_map
        elif name != "gather" and index.ndim == 1:
            axes = layout.scatter_dims_to_operand_dims
        else:
            return
        for column, axis in enumerate(axes):
            yield index[..., column], lengths[axis]


def _folded(closed: Any, given: list[Any]) -> Iterator[tuple[Any, list[Any], Any]]:
    """Each step, with its operands and its result where they are integers known in advance.

    `given` has the values of the first arguments, or None for those that are not known. A result
    is worked out in float64, so that it does not wrap round.
    """
    program = getattr(closed, "jaxpr", closed)
    pairs = [
        *zip(program.constvars, getattr(closed, "consts", ()), strict=False),
        *zip(program.invars, given, strict=False),
    ]
    known = {
        variable: np.asarray(value)
        for variable, value in pairs
        if _is_index(variable) and value is not None and not isinstance(value, jax.core.Tracer)
    }
    for step in program.eqns:
        values = [
            np.asarray(atom.val) if isinstance(atom, core.Literal) else known.get(atom)
            for atom in step.invars
        ]
        for inner in inner_programs(step):
            yield from _folded(inner, values if step.primitive.name == "jit" else [])
        fold, result = _FOLDS.get(step.primitive.name), None
        if fold and _is_index(step.outvars[0]) and all(value is not None for value in values):
            with np.errstate(all="ignore"):
                result = np.asarray(fold(*(np.asarray(v, float) for v in values), **step.params))
            known[step.outvars[0]] = result
        yield step, values, result


def stray_indices(closed: Any, given: list[Any]) -> Iterator[tuple[int, int, bool]]:
    """Known indices that JAX would clamp or drop: each, its axis's length, and if it is alone."""
    for step, values, _ in _folded(closed, given):
        for index, length in _indices(step, values):
            if index is not None and (stray := index[(index < 0) | (index >= length)]).size:
                yield int(stray[0]) - length * bool(stray[0] < 0), length, index.size == 1


def overflows(closed: Any, given: list[Any]) -> Iterator[float]:
    """Sums, products and powers of known integers that do not fit in 32 bits."""
    for step, _, result in _folded(closed, given):
        narrow = result is not None and result.size and step.outvars[0].aval.dtype == np.int32
        if narrow and (result.max() >= 2**31 or result.min() < -(2**31)):
            yield float(np.abs(result).max())


def _is_index(variable: Any) -> bool:
    kind = getattr(getattr(variable.aval, "dtype", None), "kind", None)
    return kind in ("i", "b") and math.prod(variable.aval.shape) <= _MOST_FOLDED
