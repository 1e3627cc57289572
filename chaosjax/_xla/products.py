"""Matrix products in full precision, in the forms that XLA runs fastest."""

from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from chaosjax._xla.fusion import entry, stored, with_batches
from chaosjax._xla.internals import VERSION

# Below this size, or above this share of entries in a row, the dense product is as fast.
_SPARSE_FROM, _SPARSE_SHARE = 50, 0.25
# Given `compiler.options`, XLA writes its own code for a product up to this size. A loop that
# calls no library then becomes one kernel, whose steps need no launching.
_INLINE_ROWS, _INLINE_COLUMNS = 128, 32
_REGISTER = 8  # doubles


def dot(a: ArrayLike, b: ArrayLike) -> Array:
    """Multiply in full precision: a GPU would otherwise round float32 products to TF32."""
    return jnp.dot(a, b, precision=lax.Precision.HIGHEST)


def inlines_product(dim: int, points: int = 1) -> bool:
    """Whether a sweep on a CPU rotates so many points without calling a library."""
    return VERSION >= (0, 12) and dim <= _INLINE_COLUMNS and points <= _INLINE_ROWS


def _widened(matrices: np.ndarray) -> np.ndarray:
    """Pad rows to whole registers, since a remainder takes more time, and more code."""
    extra = np.zeros((*matrices.shape[:-1], -matrices.shape[-1] % _REGISTER), matrices.dtype)
    return np.concatenate([matrices, extra], axis=-1)


def chosen_matrix_times(matrices: Sequence[np.ndarray | None], row: Array, x: Array) -> Array:
    """`matrices[row] @ x` on a CPU, for a traced row. None stands for the identity."""
    if not inlines_product(x.size):
        # The library prepares a constant matrix once, and one from a table at each call.
        def by(matrix: np.ndarray | None) -> Callable[[Array], Array]:
            return lambda x: x if matrix is None else matrix_times(matrix, x)

        return lax.switch(row, [by(matrix) for matrix in matrices], x)
    # Here each product would take as long to compile as a base function.
    identity = np.eye(x.size, dtype=x.dtype)
    table = _widened(np.array([identity if m is None else m.T for m in matrices]))
    turns = entry(np.array([matrix is not None for matrix in matrices]), row)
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
        terms = [weight[:, None] * row for weight, row in zip(entries.T, picked, strict=True)]
        return stored(stored(sum(terms[1:], terms[0]))[:, : len(points)].T).reshape(x.shape)

    return with_batches(dense, lambda x: lax.platform_dependent(x, cpu=sparse, default=dense))(x)
