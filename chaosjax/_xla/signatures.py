"""Signatures: values that are equal for traces that compute the same, whatever made them.

Stored sweeps hold a digest of a signature's `repr`, so that must not change.
"""

import hashlib
from collections.abc import Hashable
from types import FunctionType
from typing import Any

import jax
import numpy as np

from chaosjax._xla.internals import Jaxpr, Literal

# Python objects that hold a derivative or batching rule. They are made anew by every trace.
_RULES = {"jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "in_tree", "out_tree"}
_WRAPPERS = ("jax", "equinox")  # their callbacks are new closures that hold no state


class Signature:
    """Compares as `compared` does, prints as `shown` does, and hashes `hashed` only once."""

    def __init__(self, compared: object, shown: object, hashed: Hashable) -> None:
        self._compared, self._shown, self._hash = compared, shown, hash(hashed)

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Signature) and self._compared == other._compared)

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return repr(self._shown)


def is_jaxpr(value: object) -> bool:
    return hasattr(value, "eqns")


def bare(jaxpr: Jaxpr) -> Jaxpr:
    """Take the steps out of a jaxpr that comes with its constants."""
    return getattr(jaxpr, "jaxpr", jaxpr)


def of_array(value: Any) -> Hashable:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def _of_callback(value: Any) -> Hashable:
    """Know a wrapper by its code and contents, and a user's function, with state, by identity."""
    if type(value).__name__ == "_FlatCallback":
        value = value.callback_func, value.in_tree
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, tuple | list):
        return tuple(map(_of_callback, value))
    if isinstance(value, FunctionType) and str(value.__module__).partition(".")[0] in _WRAPPERS:
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        # Equinox keeps the Python stack of each check, under a random name, for its message.
        held = [cell.cell_contents for name, cell in cells if name != "stack"]
        return value.__code__, _of_callback(held)
    return of_value(value)


def of_value(value: Any) -> Hashable:
    """Sign a jaxpr with its constants, or a step's parameter. What is opaque equals nothing."""
    if is_jaxpr(value):
        return of_steps(value), tuple(map(of_value, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(map(of_value, value))
    if isinstance(value, jax.core.Tracer):
        return object()
    if isinstance(value, np.ndarray | jax.Array):
        return of_array(value)
    if getattr(value, "__name__", type(value).__name__) in ("_flat_callback", "_FlatCallback"):
        return Signature(_of_callback(value), shown=value, hashed=type(value).__name__)
    return value if isinstance(value, Hashable) else object()


def of_steps(jaxpr: Jaxpr) -> Hashable:
    """Sign a jaxpr without the values of its outermost constants."""
    jaxpr = bare(jaxpr)
    numbers: dict[object, int] = {}

    def variable(v: Any) -> Hashable:
        if isinstance(v, Literal):
            return of_array(v.val), str(v.aval)
        return numbers.setdefault(v, len(numbers)), v.aval

    inputs = tuple(map(variable, [*jaxpr.constvars, *jaxpr.invars]))
    steps = tuple(
        (
            step.primitive.name,
            tuple(map(variable, [*step.invars, *step.outvars])),
            tuple((name, of_value(v)) for name, v in step.params.items() if name not in _RULES),
        )
        for step in jaxpr.eqns
    )
    return inputs, steps, tuple(map(variable, jaxpr.outvars))
