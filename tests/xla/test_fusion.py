"""The hints for XLA must leave every value as NumPy has it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chaosjax._xla import fusion

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("count", [1, 32, 41, 101])
def test_sums_and_maxima(count):
    table = np.random.default_rng(count).random((count, count)) + np.eye(count)
    np.testing.assert_allclose(fusion.summed(jnp.asarray(table).__getitem__, count), table.sum(0))
    np.testing.assert_array_equal(jax.vmap(fusion.largest)(table), table.diagonal())
