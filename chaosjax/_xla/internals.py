"""JAX's private interfaces. A change in one must cost only time, or raise a clear error."""

import weakref
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib import import_module
from typing import Any

import jax
import numpy as np

try:
    from jax._src.core import Literal, Primitive, find_top_trace, get_opaque_trace_state
except ImportError:  # their public home also loads Pallas, which slows every start
    from jax.extend.core import Literal, Primitive, find_top_trace, get_opaque_trace_state

__all__ = ["Literal", "Primitive", "find_top_trace", "get_opaque_trace_state"]

VERSION = jax.__version_info__[:2]
Jaxpr = Any  # with or without its constants; JAX 0.10 has a class for each

_our_caches: list[Any] = []
_TRACE_CACHES = (
    *("trace_to_jaxpr", "_infer_params_cached", "_batch_jaxpr"),
    *("_replace_jaxpr_effects", "_process_in_axis_resources"),
)


def private(module: str, name: str) -> Any:
    """Look a name up only when it is needed, so that its loss breaks nothing else."""
    with relying_on(f"{module}.{name}"):
        return getattr(import_module(f"jax._src.{module}"), name)


@contextmanager
def relying_on(what: str) -> Iterator[None]:
    """Report any exception as a change in JAX."""
    try:
        yield
    except Exception as error:
        raise RuntimeError(
            f"chaosjax cannot work with JAX {jax.__version__}, which has changed {what}; "
            "upgrade chaosjax, or install a JAX that it supports, such as 0.10.2 or 0.12.1"
        ) from error


def expect(condition: object) -> None:
    if not condition:  # `assert` would vanish under -O
        raise AssertionError("JAX does not behave as expected")


@cache
def vmap_types() -> tuple[Any, Any, Any]:
    """Find the types of no trace at all, of `vmap`'s trace and of its tracers, by trying one."""
    types: list[type] = []

    def look(tracer: Any) -> None:
        trace: Any = find_top_trace(())
        types.extend(map(type, (trace.parent_trace, trace, tracer)))
        with jax.enable_x64(True):
            wide = with_batch(tracer, tracer.val)
        expect((wide.shape, wide.dtype) == ((3,), np.float64))

    with relying_on("how vmap traces"), jax.core.eval_context(), jax.enable_x64(False):
        jax.vmap(look)(np.zeros((2, 3)))
        expect(types[0] is type(find_top_trace(())) is not types[1])
    return types[0], types[1], types[2]


def with_batch(tracer: Any, batch: Any) -> Any:
    """Make a tracer like this one of `vmap`, for another array."""
    return type(tracer)(tracer._trace, batch, tracer.batch_dim)


@cache
def trace_context() -> Callable[[], Hashable]:
    """Find the function that gives the key of JAX's caches."""
    read = private("config", "trace_context")
    with relying_on("how its caches tell settings apart"), jax.enable_x64(False):
        narrow = read()
        with jax.enable_x64(True):
            expect(read() != narrow)
    return read


def forget_conversion(array: np.ndarray) -> bool:
    """Drop an array from JAX's table of converted NumPy arrays, and say whether it was there.

    While a conversion lives, JAX hands it out for its source: in any precision, and whatever has
    been written to the source since. Only the callback of its weak reference removes it.
    """
    callbacks = [(ref.__callback__, ref) for ref in weakref.getweakrefs(array)]
    entries = [(drop, ref) for drop, ref in callbacks if type(drop).__module__ == "nanobind"]
    for drop, ref in entries:
        drop(ref)
    return bool(entries)


def trace_cache(function: Callable[..., Any]) -> Callable[..., Any]:
    """Cache a function whose results hold traces, and so the user's data, until `clear_traces`."""
    _our_caches.append(lru_cache(maxsize=64)(function))
    return _our_caches[-1]


def clear_traces() -> None:
    """Empty the caches of traces, which JAX never trims, and if possible keep its executables."""
    for cached in _our_caches:
        cached.cache_clear()
    with suppress(Exception):
        caches = [(cached, str(name)) for cached, name in private("util", "_caches").items()]
        expect(any(_TRACE_CACHES[0] in name for _, name in caches))
        for cached, name in caches:
            if any(part in name for part in _TRACE_CACHES):
                cached.cache_clear()
        return
    jax.clear_caches()
