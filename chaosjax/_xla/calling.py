"""Like calling `jax.jit(function)`, but through the caches of `compiler`, also under `vmap`."""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, NamedTuple

import jax

from chaosjax._xla import compiler, context, fusion


class _Batched(NamedTuple):
    function: Callable[..., Any]
    static: Hashable
    axes: tuple[int | None, ...]  # for each leaf of the arguments


def batch(inner: _Batched, *arguments: Any) -> Any:
    leaves, tree = jax.tree.flatten(arguments)
    one = lambda *own: _jitted(inner.function)(inner.static, *jax.tree.unflatten(tree, own))  # noqa: E731
    return jax.vmap(one, inner.axes)(*leaves)


@cache
def _jitted(function: Callable[..., Any]) -> Callable[..., Any]:
    return jax.jit(function, static_argnums=0)


def is_direct(arguments: Any) -> bool:
    """Whether a call may use an executable: no one is tracing, or has put the data elsewhere."""
    if context.inside_transformation():
        return False
    return not any(getattr(leaf, "committed", False) for leaf in jax.tree.leaves(arguments))


def call(
    function: Callable[..., Any],
    static: Hashable,
    arguments: tuple[Any, ...],
    device: Any,
    options: dict[str, Any],
) -> Any:
    """`function(static, *arguments)`. `options` apply unless it is part of the caller's program."""
    if is_direct(arguments):
        job = compiler.Job(function, static, arguments, device, options, committed=False)
        return compiler.executables([job])[0](*arguments)
    if not context.under_vmap():
        return _jitted(function)(static, *arguments)
    leaves, tree = jax.tree.flatten(arguments)

    def one(*own: Any) -> Any:
        return _jitted(function)(static, *jax.tree.unflatten(tree, own))

    # It is given whole batches, with `vmap` undone. Outside any `jit` they are real arrays.
    def many(_size: int, batched: list[bool], *own: Any) -> Any:
        inner = _Batched(function, static, tuple(0 if flag else None for flag in batched))
        return call(batch, inner, jax.tree.unflatten(tree, own), device, options)

    return fusion.with_own_batching(one, many)(*leaves)
