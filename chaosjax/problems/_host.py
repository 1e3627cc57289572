"""Objectives that JAX cannot trace, called on the host."""

import dataclasses
import weakref
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from chaosjax import _checks
from chaosjax._xla import context
from chaosjax.problems._arguments import Arguments, ByIdentity, is_number


class HostError(RuntimeError):
    """Carries the exception of a host function out through XLA."""


context.unlog_callback_errors(HostError)  # they reach the caller as exceptions


def check_returned(role: str, dtype: Any) -> None:
    if role == "constraints" and dtype == np.bool_:
        raise ValueError(
            "the constraints must return numbers that are ≤ 0 where they are met, not True or "
            "False; for a <= b, return a - b"
        )


def _numbers(returned: Any, role: str) -> np.ndarray:
    if isinstance(returned, list | tuple):
        for part in returned:
            check_returned(role, np.asarray(part).dtype)
    values = np.asarray(returned)
    check_returned(role, values.dtype)
    if values.dtype.kind not in "biufO" or any(value is None for value in values.flat):
        raise ValueError(f"the {role} must return real numbers, not {returned!r}")
    return values.astype(float)


def _one_number(values: np.ndarray, role: str) -> float:
    if role == "constraints":
        return np.maximum(values, 0).sum()
    if values.size != 1:
        raise ValueError(f"the {role} must return one number, not shape {values.shape}")
    return values.item()


class Host:
    """A function that runs as ordinary Python. Make one with `cj.host`."""

    def __init__(self, function: Callable[..., Any], batched: bool) -> None:
        self.function, self.batched = function, batched
        self._cancellations = 0

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Host) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[ByIdentity, bool]:
        return ByIdentity(self.function), self.batched

    def _cancel(self) -> None:
        """End any batch that another thread is part-way through."""
        self._cancellations += 1

    def __call__(self, x: Any, *args: Any) -> Any:
        if _checks.is_traced((x, args)):
            raise ValueError(
                "pass cj.host(f) itself as the objective or the constraints, not a function that "
                "calls it; to add to f, wrap the whole computation in cj.host"
            )
        x = np.array(x, float)
        return self.function(x[None], *args)[0] if self.batched else self.function(x, *args)

    def _values(self, points: np.ndarray, args: list[Any], role: str) -> list[float]:
        """One number per point: the objective's value, or the constraints' total violation."""
        if self.batched:
            rows = _numbers(self.function(points, *args), role)
            if rows.shape[:1] != (len(points),):
                raise ValueError(
                    f"the batched {role} must return one row for each of its {len(points)} "
                    f"points, but returned shape {rows.shape}"
                )
            return [_one_number(row, role) for row in rows]
        values, cancellations = [], self._cancellations
        for point in points:
            if self._cancellations != cancellations:
                raise CancelledError
            values.append(_one_number(_numbers(self.function(point, *args), role), role))
        return values


def host(function: Callable[..., Any], *, batched: bool = False) -> Host:
    """Wrap an objective or constraint function that JAX cannot trace: NumPy, SciPy, a simulator.

    It is called with a float64 NumPy array of shape (dim,) and the problem's `args`. With
    `batched=True` it gets shape (n, dim), and returns n values.
    """
    if not callable(function):
        raise ValueError(f"cj.host wraps a function, not {function!r}")
    if isinstance(function, Host):
        return function
    return Host(function, _checks.flag("batched", batched))


# Numbers cross as bytes: JAX would round them to the precision of the callback's own thread.
def _to_bytes(value: Any) -> Any:
    if not _checks.is_traced(value):
        return np.frombuffer(np.asarray(value).tobytes(), np.uint8)
    value = value.astype(jnp.uint8) if value.dtype == bool else value
    return lax.bitcast_convert_type(value, jnp.uint8).ravel()


Layout = tuple[np.dtype, tuple[int, ...], bool]  # the last says: a plain Python number


def _layout(value: Any) -> Layout:
    array = value if isinstance(value, jax.Array) else np.asarray(value)
    return array.dtype, array.shape, type(value) in (bool, int, float, complex)


def _from_bytes(data: Any, layout: Layout) -> Any:
    dtype, shape, plain = layout
    array = np.array(data).view(dtype).reshape(shape)
    return array.item() if plain else array[()]


_failures: dict[int, BaseException] = {}
# Equal wrappers share a compiled program, so they must also share the one that it calls.
_in_programs: weakref.WeakValueDictionary[Any, Host] = weakref.WeakValueDictionary()


@contextmanager
def original_exceptions() -> Iterator[None]:
    """Raise a host function's own exception in place of the runtime error that XLA makes of it."""
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        for key in list(_failures):
            if f"[{key}]" in str(error):
                raise _failures.pop(key) from None
        raise


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class HostCall:
    """A host function with its arguments, as a pytree that evaluates a batch inside a program."""

    data: list[Any]
    layouts: tuple[Layout, ...] = dataclasses.field(metadata={"static": True})
    arguments: Arguments = dataclasses.field(metadata={"static": True})
    function: Host = dataclasses.field(metadata={"static": True})
    role: str = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, function: Host, args: tuple[Any, ...], role: str) -> "HostCall":
        arguments, numbers = Arguments.split(args, is_number, keep_objects=True)
        layouts = tuple(map(_layout, numbers))
        function = _in_programs.setdefault(function._key(), function)
        return cls(list(map(_to_bytes, numbers)), layouts, arguments, function, role)

    def batch(self, points: Array, live: Array) -> Array:
        """Values at the live rows of `points`. The function never sees the others."""
        shape = jax.ShapeDtypeStruct((len(points), points.dtype.itemsize), jnp.uint8)
        callback = partial(dataclasses.replace(self, data=[])._on_host, _layout(points))
        values = jax.pure_callback(
            callback, shape, _to_bytes(points), live, *self.data, vmap_method="sequential"
        )
        return lax.bitcast_convert_type(values, points.dtype)

    def _on_host(self, layout: Layout, points: Any, live: Any, *data: Any) -> np.ndarray:
        points, live = _from_bytes(points, layout), np.asarray(live)
        args = self.arguments.join(list(map(_from_bytes, data, self.layouts)))
        values = np.full(len(points), np.inf)
        try:
            if live.any():
                values[live] = self.function._values(points[live].astype(float), args, self.role)
        except BaseException as error:
            _failures[id(error)] = error
            raise HostError(
                f"the {self.role} raised {type(error).__name__}: {error} [{id(error)}]"
            ) from error
        with np.errstate(over="ignore"):
            return values.astype(points.dtype).view(np.uint8).reshape(len(points), -1)
