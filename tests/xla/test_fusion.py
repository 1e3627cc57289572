import jax
import numpy as np
import pytest

from chaosjax._xla import fusion


@pytest.mark.parametrize("size", [1, 31, 32, 33, 64, 65])
def test_running_count_is_a_cumulative_sum(size):
    flags = np.random.default_rng(size).random((20, size)) < np.linspace(0, 1, 20)[:, None]
    counts = jax.jit(jax.vmap(fusion.running_count))(flags)
    np.testing.assert_array_equal(counts, flags.cumsum(axis=1))
