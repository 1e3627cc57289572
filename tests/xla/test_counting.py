import jax
import numpy as np
import pytest

from chaosjax._xla import counting


@pytest.mark.parametrize("size", [1, 31, 32, 33, 64, 65])
def test_running_count_is_a_cumulative_sum(size):
    flags = np.random.default_rng(size).random((20, size)) < np.linspace(0, 1, 20)[:, None]
    counts = jax.jit(jax.vmap(counting.running_count))(flags)
    np.testing.assert_array_equal(counts, flags.cumsum(axis=1))


@pytest.mark.parametrize("size", [1, 32, 33, 41, 100, 181])
def test_ranks_are_a_stable_sorts(size):
    keys = np.random.default_rng(size).integers(-size // 3, size // 3 + 1, (50, size), np.int32)
    expected = np.argsort(np.argsort(keys, kind="stable"))
    assert np.array_equal(jax.vmap(counting.ranks)(keys), expected)


@pytest.mark.parametrize("count", [15, 16, 19, 48, 49, 128])
def test_passed_is_searchsorted(count):
    edges = np.sort(np.random.default_rng(count).integers(1, 298, count)).astype(np.uint16)
    values = np.arange(300, dtype=np.uint16)
    assert np.array_equal(counting.passed(edges, values), np.searchsorted(edges, values, "right"))


@pytest.mark.parametrize("count", [1, 257, 511, 512])
def test_bisected_is_searchsorted(count):
    edges = np.sort(np.random.default_rng(count).integers(1, 298, (3, count))).astype(np.float32)
    values = np.arange(0, 300, 0.5, dtype=np.float32)  # on the edges and between them
    found = jax.jit(jax.vmap(counting.bisected, (0, None)))(edges, values)
    assert np.array_equal(found, [np.searchsorted(row, values, "right") for row in edges])
