"""Ranks and searches, mostly by counting comparisons, which vectorises where sorts do not."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike

from chaosjax._xla.fusion import LONGEST_FUSED, stored

_MOST_PACKED = 64
_SHIFTS_AT_ONCE = 20
_TWO_LEVELS = range(16, 129)  # edges; more would take long to compile
_FEW_VALUES = 256


def _count_true(rows: Callable[[slice], Array], length: int, dtype: DTypeLike) -> Array:
    """Column sums of a table of flags, given as a function of a slice of its rows."""
    starts = range(0, length, LONGEST_FUSED)
    parts = [rows(slice(i, i + LONGEST_FUSED)).sum(0, dtype=dtype) for i in starts]
    return stored(sum(parts[1:], parts[0]))


def _ranks_by_table(values: Array) -> Array:
    index = jnp.arange(values.size, dtype=jnp.int32)

    def ahead(other: slice) -> Array:
        earlier = index[other, None] < index[None]
        return values[other, None] < values[None] + earlier.astype(values.dtype)

    return _count_true(ahead, values.size, values.dtype)


def _ranks_by_shifts(values: Array) -> Array:
    """Rank by comparing the array with each of its rotations: two instructions a pair, not five."""
    turns = -(-values.size // _SHIFTS_AT_ONCE)
    shifts = -(-values.size // turns)
    size = turns * shifts
    padded = jnp.pad(values, (0, size - values.size), constant_values=jnp.iinfo(values.dtype).max)
    ring = stored(jnp.concatenate([padded, padded - 1]))  # those past the end win ties

    def count(turn: Array, total: Array) -> Array:
        window = lax.dynamic_slice_in_dim(
            ring, turn * shifts, size + shifts, allow_negative_indices=False
        )
        for shift in range(shifts):
            ahead = lax.lt(
                lax.slice_in_dim(window, shift, shift + size), lax.slice_in_dim(ring, 0, size)
            )
            total = lax.add(total, lax.convert_element_type(ahead, total.dtype))
        return total

    return lax.fori_loop(np.int32(0), np.int32(turns), count, jnp.zeros_like(padded))[: values.size]


@jax.jit  # traced once for each size
def ranks(values: Array) -> Array:
    """Rank integers from 0, with ties in order. No value may be the type's least or largest."""
    if values.size <= LONGEST_FUSED:
        return _ranks_by_table(values)
    return lax.platform_dependent(values, cpu=_ranks_by_shifts, default=_ranks_by_table)


def _passed_by_table(edges: Array, values: Array) -> Array:
    return _count_true(lambda rows: values[None] >= edges[rows, None], edges.size, edges.dtype)


def _passed_in_two_levels(edges: Array, values: Array) -> Array:
    # First the group of edges, then the place in it. Picking an edge costs less than counting one.
    length = math.isqrt(edges.size)
    beyond = jnp.full((), jnp.iinfo(edges.dtype).max, edges.dtype)
    listed = [*jnp.unstack(edges), *[beyond] * length]
    ends = [values >= edge for edge in listed[length - 1 : edges.size : length]]
    total = length * sum(flag.astype(edges.dtype) for flag in ends)
    for place in range(length - 1):
        edge, *later = (lax.broadcast(e, values.shape) for e in listed[place::length])
        for flag, next_edge in zip(ends, later, strict=False):
            edge = lax.select(flag, next_edge, edge)
        total += (values >= edge).astype(edges.dtype)
    return stored(jnp.asarray(total))


@jax.jit
def passed(edges: Array, values: Array) -> Array:
    """Count the sorted edges that each value has reached. None may be the type's largest."""
    if edges.size not in _TWO_LEVELS or values.size <= _FEW_VALUES:
        return _passed_by_table(edges, values)
    # For two levels a GPU would launch a kernel for each edge.
    return lax.platform_dependent(
        edges, values, cpu=_passed_in_two_levels, default=_passed_by_table
    )


def bisected(edges: Array, values: Array) -> Array:
    """`passed` for many edges and finite floats. On a CPU `searchsorted` is far slower."""
    levels = edges.size.bit_length()
    table = stored(jnp.pad(edges, (0, 2**levels - 1 - edges.size), constant_values=jnp.inf))
    values, count = stored(values), jnp.zeros(values.shape, jnp.int32)
    for level in reversed(range(levels)):
        edge = table.at[count + (2**level - 1)].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        count = stored(jnp.where(edge <= values, count + 2**level, count))
    return count


def running_count(flags: Array) -> Array:
    """`cumsum` of flags, by counting bits. XLA's own takes five kernels."""
    if flags.size > _MOST_PACKED:
        return jnp.cumsum(flags, dtype=jnp.int32)
    bit = np.uint32(1) << np.arange(32, dtype=np.uint32)
    counts, before = [], jnp.zeros((), jnp.int32)
    for start in range(0, flags.size, 32):
        chunk = flags[start : start + 32]
        word = jnp.where(chunk, bit[: chunk.size], 0).sum(dtype=jnp.uint32)
        below = lax.population_count(word & np.cumsum(bit[: chunk.size], dtype=np.uint32))
        counts.append(before + below.astype(jnp.int32))
        before += lax.population_count(word).astype(jnp.int32)
    return jnp.concatenate(counts)
