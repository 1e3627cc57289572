"""A host function called from inside a program, as the user's own `jit` or `vmap` requires."""

import dataclasses
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from chaosjax import _checks
from chaosjax._xla import context
from chaosjax.problems import _workers
from chaosjax.problems._arguments import Arguments, is_number
from chaosjax.problems._host import PROJECTION, Caller, Host
from chaosjax.problems._parameters import Parameters


class HostError(RuntimeError):
    """Carries the exception of a host function out through XLA."""


context.unlog_callback_errors(HostError)  # they reach the caller as exceptions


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
    parameters: Parameters | None = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(
        cls,
        function: Host,
        args: tuple[Any, ...],
        role: str,
        parameters: Parameters | None,
        widths: Any,
    ) -> "HostCall":
        arguments, numbers = Arguments.split((widths, *args), is_number, keep_objects=True)
        layouts = tuple(map(_layout, numbers))
        return cls(list(map(_to_bytes, numbers)), layouts, arguments, function, role, parameters)

    def __call__(self, points: Array, live: Array, feasible: Array, key: Array | None) -> Array:
        """Values at the live rows of `points`. The function never sees the others."""
        entries = points.shape if self.role == PROJECTION else points.shape[:1]
        shape = jax.ShapeDtypeStruct((*entries, points.dtype.itemsize), jnp.uint8)
        callback = partial(dataclasses.replace(self, data=[])._on_host, _layout(points))
        given = _to_bytes(points), (live, feasible, key), self.data
        values = jax.pure_callback(callback, shape, *given, vmap_method="sequential")
        return lax.bitcast_convert_type(values, points.dtype)

    def _on_host(self, layout: Layout, points: Any, rest: Any, data: list[Any]) -> np.ndarray:
        points = _from_bytes(points, layout)
        widths, *args = self.arguments.join(list(map(_from_bytes, data, self.layouts)))
        own = self.function
        if isinstance(own.workers, int) and own.workers > 1:
            own = Host(own.function, own.batched, _lasting(own.workers))
        try:
            caller = Caller(own, args, self.role, self.parameters, widths, points.dtype)
            with jax.enable_x64(points.dtype == np.float64):
                values = caller(points, *jax.tree.map(np.asarray, rest))
        except BaseException as error:
            _failures[id(error)] = error
            raise HostError(
                f"the {self.role} raised {type(error).__name__}: {error} [{id(error)}]"
            ) from error
        return values.view(np.uint8).reshape(*values.shape, -1)


_lasting = lru_cache(maxsize=4)(_workers.processes)  # a program does not say when it has ended
