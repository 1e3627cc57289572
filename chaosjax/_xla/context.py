"""What JAX is doing in this thread: its settings, and whether it is tracing."""

import gc
import logging
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from typing import Any

import jax
import numpy as np
from jax._src import util
from jax._src.config import trace_context
from jax._src.core import get_opaque_trace_state, trace_ctx

_OF_THE_COMPILER = ("optimization", "fitting", "pgle", "shardy", "xla")
_HOLDING_TRACES = (
    *("trace_to_jaxpr", "_infer_params_cached", "_batch_jaxpr"),
    *("_replace_jaxpr_effects", "_process_in_axis_resources"),
)


def current_trace() -> Any:
    """A value that differs inside each `jit`, `vmap`, `scan` or `cond`."""
    return get_opaque_trace_state()


def inside_transformation() -> bool:
    current = current_trace()
    with jax.core.eval_context():
        return bool(current != current_trace())


def under_vmap() -> bool:
    """Whether the innermost transformation is `vmap`."""
    return type(trace_ctx.trace).__name__ == "BatchTrace"


def being_compiled() -> bool:
    """Whether any transformation but `vmap` is at work. Its precision then cannot be changed."""
    trace: Any = trace_ctx.trace
    while type(trace).__name__ == "BatchTrace":
        trace = trace.parent_trace
    return type(trace).__name__ != "EvalTrace"


def retyped(leaf: Any, keeps_type: bool = False) -> Any:
    """A `vmap`'s tracer for use in another precision, or anything else as it is.

    Such a tracer holds the caller's NumPy array, but the type that it had in the old precision.
    It takes on the array's type; or if it `keeps_type`, the array takes on its.
    """
    if type(leaf).__name__ != "BatchTracer":
        return leaf
    held = retyped(leaf.val, keeps_type)
    if isinstance(held, np.ndarray):
        held = np.array(held, leaf.dtype if keeps_type else None)
    return type(leaf)(leaf._trace, held, leaf.batch_dim)


@contextmanager
def eagerly_in_float64() -> Iterator[None]:
    """Compute real numbers, even while the caller is being traced."""
    with jax.core.eval_context(), jax.enable_x64(True):
        yield


@contextmanager
def lenient() -> Iterator[None]:
    """Algorithms are traced, and combine a (dim,) box with (n, dim) points, whatever is set."""
    with (
        jax.disable_jit(False),
        jax.numpy_rank_promotion("allow"),
        jax.numpy_dtype_promotion("standard"),
    ):
        yield


@contextmanager
def without_collection() -> Iterator[None]:
    """Tracing makes many objects and little garbage, so looking for it is a tenth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def forget_traces() -> None:
    """JAX's caches of traces keep 13 MB of each large program for good, since their weak keys are
    held by their own values. Unlike `jax.clear_caches`, this leaves the user's executables alone.
    """
    for cached, name in list(util._caches.items()):
        if any(part in str(name) for part in _HOLDING_TRACES):
            cached.cache_clear()
    gc.collect()


def unlog_callback_errors(kind: type[Exception]) -> None:
    """JAX logs a failed callback with its whole traceback. Leave out those of this kind."""
    logging.getLogger("jax._src.callback").addFilter(
        lambda record: not (record.exc_info and isinstance(record.exc_info[1], kind))
    )


def setting(name: str) -> Any:
    return jax.config.values.get(f"jax_{name}")


def tracing_settings() -> Hashable:
    """All on which JAX keys its own caches of traces, the precision included."""
    return trace_context()


def compiler_settings() -> tuple[tuple[str, str], ...]:
    values = sorted(jax.config.values.items())
    return tuple((k, repr(v)) for k, v in values if any(word in k for word in _OF_THE_COMPILER))
