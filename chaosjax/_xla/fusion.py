"""Hints that steer XLA's fusion, mostly on the CPU. They change no value."""

from collections.abc import Callable, Sequence
from functools import partial, reduce, wraps
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap, sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata
from jax.typing import ArrayLike

T = TypeVar("T")

# Below this size, or above this share of entries in a row, the dense product is as fast.
_SPARSE_FROM, _SPARSE_SHARE = 50, 0.25
# Given `compiler.options`, XLA writes its own code for a product up to this size. A loop that
# calls no library then becomes one kernel, whose steps need no launching.
_INLINE_ROWS, _INLINE_COLUMNS = 128, 32
_REGISTER = 8  # doubles
_MOST_UNROLLED, _LONGEST_FUSED = 40, 32


def _cpu_barrier(value: Any) -> Any:
    if jax.__version_info__ >= (0, 12):
        return lax.optimization_barrier(value)
    # These drop barriers before they fuse, but do not fuse across a call that cannot be inlined.
    with set_xla_metadata(inlineable="false"):
        return jax.tree.map(jax.jit(lax.optimization_barrier), value)


@partial(jax.jit, static_argnames="everywhere")
def _barrier(value: Any, everywhere: bool) -> Any:
    elsewhere = lax.optimization_barrier if everywhere else lambda same: same
    return lax.platform_dependent(value, cpu=_cpu_barrier, default=elsewhere)


def stored(value: T) -> T:
    """On a CPU: `value`, computed in a loop of its own instead of again inside each consumer."""
    return _barrier(value, everywhere=False)


def pinned(value: T) -> T:
    """`value`, computed once on any backend, so that all its users see the same last bits."""
    return _barrier(value, everywhere=True)


def _with_batches(
    plain: Callable[[Array], Array], fast: Callable[[Array], Array]
) -> Callable[[Array], Array]:
    """`plain`, computed by `fast`, which also sees the axes that vmap puts in front."""
    batching = custom_vmap(fast)
    batching.def_vmap(lambda _size, _batched, x: (batching(x), True))
    # custom_vmap has no reverse mode, so derivatives go through the plain function.
    differentiable = jax.custom_jvp(lambda x: batching(x))
    differentiable.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return wraps(plain)(lambda x: differentiable(x))


def with_own_batching(function: Callable[..., T], rule: Callable[..., T]) -> Callable[..., T]:
    """`function`, computed under `vmap` by `rule(size, batched, *arguments)`.

    `batched` flags the leaves that have a leading axis. All of the rule's results have one.
    """
    batching = custom_vmap(function)

    @batching.def_vmap
    def _(*arguments: Any) -> tuple[T, Any]:
        result = rule(*arguments)
        return result, jax.tree.map(lambda _: True, result)

    return batching


def one_at_a_time(function: Callable[..., T]) -> Callable[..., T]:
    """`function`, which `vmap` turns into a loop."""
    return sequential_vmap(function)


def flat_loop(elementwise: Callable[[Array], Array]) -> Callable[[Array], Array]:
    """Run a costly elementwise function as one flat loop, also over the axes that vmap adds.

    Rows of 30 leave a scalar remainder each, which can take half of the time.
    """
    return _with_batches(elementwise, lambda x: stored(elementwise(x.ravel())).reshape(x.shape))


def summed(rows: Callable[[int | slice], Array], count: int) -> Array:
    """The sum of a table's rows. XLA's own would write the whole table out, for a library."""
    if count > _MOST_UNROLLED:
        return rows(slice(None)).sum(axis=0)
    return stored(reduce(jnp.add, map(rows, range(count))))


def largest(values: Array) -> Array:
    """`values.max()`, folded to a length for which XLA calls no library."""
    length = min(values.size, _LONGEST_FUSED)
    starts = [*range(0, values.size - length, length), values.size - length]
    return stored(reduce(jnp.maximum, (values[i : i + length] for i in starts))).max()


def dot(a: ArrayLike, b: ArrayLike) -> Array:
    """In full precision: a GPU would otherwise round float32 products to TF32."""
    return jnp.dot(a, b, precision=lax.Precision.HIGHEST)


def inlines_product(dim: int, points: int = 1) -> bool:
    """Whether a sweep on a CPU rotates so many points without calling a library."""
    return jax.__version_info__[:2] == (0, 12) and dim <= _INLINE_COLUMNS and points <= _INLINE_ROWS


def _widened(matrices: np.ndarray) -> np.ndarray:
    """With rows that fill whole registers. A remainder takes more time, and more code."""
    extra = np.zeros((*matrices.shape[:-1], -matrices.shape[-1] % _REGISTER), matrices.dtype)
    return np.concatenate([matrices, extra], axis=-1)


def entry(table: np.ndarray, row: Array) -> Array:
    """`table[row]` for a traced row."""
    return lax.dynamic_index_in_dim(
        jnp.asarray(table), row, keepdims=False, allow_negative_indices=False
    )


def chosen_matrix_times(matrices: Sequence[np.ndarray | None], row: Array, x: Array) -> Array:
    """`matrices[row] @ x` on a CPU, for a traced row. None stands for the identity."""
    if not inlines_product(x.size):
        # The library prepares a constant matrix once, and one from a table at each call.
        def by(matrix: np.ndarray | None) -> Callable[[Array], Array]:
            return lambda x: x if matrix is None else matrix_times(matrix, x)

        return lax.switch(row, [by(matrix) for matrix in matrices], x)
    # Here each product would take as long to compile as a base function.
    identity = np.eye(x.size, dtype=x.dtype)
    table = _widened(np.array([identity if own is None else own.T for own in matrices]))
    turns = entry(np.array([own is not None for own in matrices]), row)
    return lax.cond(turns, lambda: dot(x, entry(table, row))[: x.size], lambda: x)


def matrix_times(matrix: np.ndarray, x: Array) -> Array:
    """`matrix @ x` for a constant matrix. On a CPU it skips the zeros of a large, sparse one."""

    def dense(x: Array) -> Array:
        return dot(x, matrix.T)

    most = (matrix != 0).sum(axis=1).max()
    if len(matrix) < _SPARSE_FROM or most > _SPARSE_SHARE * len(matrix):
        return dense(x)
    columns = np.argsort(matrix == 0, axis=1, kind="stable")[:, :most].astype(np.int32)
    entries = np.take_along_axis(matrix, columns, axis=1)

    def sparse(x: Array) -> Array:
        points = x.reshape(-1, len(matrix))
        # A row for each coordinate, padded to whole vector registers.
        rows = stored(jnp.pad(points.T, ((0, 0), (0, -len(points) % _REGISTER))))
        picked = (rows.at[c].get(mode="promise_in_bounds") for c in columns.T)
        terms = [entry[:, None] * row for entry, row in zip(entries.T, picked, strict=True)]
        return stored(stored(sum(terms[1:], terms[0]))[:, : len(points)].T).reshape(x.shape)

    return _with_batches(dense, lambda x: lax.platform_dependent(x, cpu=sparse, default=dense))(x)
