"""Keys that are equal for traces that compute the same, whichever Python objects made them."""

import hashlib
from collections.abc import Hashable
from types import FunctionType
from typing import Any

import jax
import numpy as np
from jax._src import core

# Python objects that hold a derivative or batching rule. They are made anew by every trace.
_RULES = {
    "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd", "out_trees", "rule", "in_tree", "out_tree",
}  # fmt: skip
_WRAPPERS = ("jax", "equinox")  # their callbacks are new closures that hold no state


def array_key(value: Any) -> Hashable:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    array = np.asarray(value)
    return array.dtype.name, array.shape, hashlib.sha256(array.tobytes()).hexdigest()


def is_program(value: Any) -> bool:
    return hasattr(value, "eqns")


def _contents(value: Any) -> Hashable:
    """Such a closure by its code and what it holds. Any other may log, or change in place."""
    if type(value).__name__ == "_FlatCallback":
        value = value.callback_func, value.in_tree
    if isinstance(value, dict):
        value = sorted(value.items())
    if isinstance(value, tuple | list):
        return tuple(map(_contents, value))
    if isinstance(value, FunctionType) and str(value.__module__).partition(".")[0] in _WRAPPERS:
        cells = zip(value.__code__.co_freevars, value.__closure__ or (), strict=True)
        # Equinox keeps the Python stack of each check, under a random name, for its message.
        return value.__code__, _contents([c.cell_contents for name, c in cells if name != "stack"])
    return key_of(value)


class _Callback:
    """What JAX makes round a callback in every trace, compared by its contents."""

    def __init__(self, callback: Any) -> None:
        self._callback, self._key = callback, _contents(callback)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Callback) and self._key == other._key

    def __hash__(self) -> int:
        return hash(type(self._callback))

    def __repr__(self) -> str:
        return repr(self._callback)


class Key:
    """A large key that is hashed only once. One that is not `whole` equals no other."""

    def __init__(self, value: Hashable, whole: bool) -> None:
        self.value, self._hash, self._whole = value, hash(value), whole

    def __eq__(self, other: object) -> bool:
        alike = isinstance(other, Key) and self._whole and other._whole
        return self is other or (alike and self.value == other.value)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        return repr(self.value)


def key_of(value: Any) -> Hashable:
    """Stored sweeps hold a digest of this key's `repr`, so that must not change."""
    if is_program(value):
        return program_key(value), tuple(map(key_of, getattr(value, "consts", ())))
    if isinstance(value, tuple | list):
        return tuple(map(key_of, value))
    if isinstance(value, jax.core.Tracer):
        return object()
    if isinstance(value, np.ndarray | jax.Array):
        return array_key(value)
    if getattr(value, "__name__", type(value).__name__) in ("_flat_callback", "_FlatCallback"):
        return _Callback(value)
    return value if isinstance(value, Hashable) else object()


def program_key(program: Any) -> Hashable:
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
