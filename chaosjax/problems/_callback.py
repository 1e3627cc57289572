"""A host function with its arguments, which Python can call, and so can a user's own program."""

import dataclasses
from contextlib import closing
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from chaosjax._xla import context
from chaosjax.problems import _workers
from chaosjax.problems._arguments import Arguments
from chaosjax.problems._host import PROJECTION, Caller, Host
from chaosjax.problems._space import Space


class HostError(RuntimeError):
    """Carries the exception of a host function out through XLA."""


context.unlog_callback_errors(HostError)  # they reach the caller as exceptions

_lasting = lru_cache(maxsize=4)(_workers.processes)  # a program does not say when it has ended


# Numbers cross as bytes: JAX would round them to the precision of the callback's own thread.
def _to_bytes(value: Array) -> Array:
    value = value.astype(jnp.uint8) if value.dtype == bool else value
    return lax.bitcast_convert_type(value, jnp.uint8).ravel()


def _from_bytes(data: Array, like: jax.ShapeDtypeStruct) -> np.ndarray:
    return np.array(data).view(like.dtype).reshape(like.shape)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class HostCall:
    """A pytree whose leaves are the traced parts of a host function's space and `args`."""

    data: list[Any]
    arguments: Arguments = dataclasses.field(metadata={"static": True})
    function: Host = dataclasses.field(metadata={"static": True})
    role: str = dataclasses.field(metadata={"static": True})

    @classmethod
    def of(cls, function: Host, role: str, space: Space, args: tuple[Any, ...]) -> "HostCall":
        def is_tracer(leaf: Any) -> bool:
            return isinstance(leaf, jax.core.Tracer)

        arguments, data = Arguments.split((space, *args), is_tracer, keep_objects=True)
        return cls(data, arguments, function, role)

    def bound(self, caller: Caller) -> Caller:
        """Give a caller these arguments, which must be real numbers by now."""
        caller.bind(*self.arguments.join([np.array(leaf)[()] for leaf in self.data]))
        return caller

    def opened(self, dtype: np.dtype) -> closing[Caller]:
        return closing(self.bound(Caller(self.function, self.role, dtype)))

    def __call__(self, x: Array, live: Array, feasible: Array, key: Array | None) -> Array:
        """Compile a callback that gives the values at the live rows of `x`."""
        entries = x.shape if self.role == PROJECTION else x.shape[:1]
        result = jax.ShapeDtypeStruct((*entries, x.dtype.itemsize), jnp.uint8)
        arrays = [jnp.asarray(array) for array in (x, *self.data)]
        shapes = [jax.ShapeDtypeStruct(array.shape, array.dtype) for array in arrays]
        callback = partial(dataclasses.replace(self, data=[])._on_host, shapes)
        given = list(map(_to_bytes, arrays)), (live, feasible, key)
        values = jax.pure_callback(callback, result, *given, vmap_method="sequential")
        return lax.bitcast_convert_type(values, x.dtype)

    def _on_host(self, shapes: list[Any], arrays: list[Array], rest: Any) -> np.ndarray:
        x, *data = map(_from_bytes, arrays, shapes)
        function = self.function
        if isinstance(function.workers, int) and function.workers > 1:
            function = Host(function.function, function.batched, _lasting(function.workers))
        call = dataclasses.replace(self, data=data, function=function)
        try:
            with call.opened(x.dtype) as caller, jax.enable_x64(x.dtype == np.float64):
                values = caller(x, *jax.tree.map(np.asarray, rest))
        except BaseException as error:
            raise HostError(f"the {self.role} raised {type(error).__name__}: {error}") from error
        return values.view(np.uint8).reshape(*values.shape, -1)
