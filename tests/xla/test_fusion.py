"""The hints for XLA must leave every value as NumPy has it."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from chaosjax._xla import compiler, fusion

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("dim", "points"), [(2, 1), (13, 23), (32, 128), (33, 5)])
def test_a_matrix_chosen_by_a_traced_index(dim, points):
    rng = np.random.default_rng(dim)
    matrices, x = [rng.normal(size=(dim, dim)), None], rng.normal(size=(points, dim))
    matrices.append(matrices[0].T)
    times = jax.vmap(partial(fusion.chosen_matrix_times, matrices), (None, 0))
    compiled = jax.jit(times, compiler_options=compiler.options("cpu", own_threads=True))
    for row, expected in enumerate([x @ matrices[0].T, x, x @ matrices[0]]):
        np.testing.assert_allclose(compiled(row, x), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("count", [1, 32, 41, 101])
def test_sums_and_maxima(count):
    table = np.random.default_rng(count).random((count, count)) + np.eye(count)
    np.testing.assert_allclose(fusion.summed(jnp.asarray(table).__getitem__, count), table.sum(0))
    np.testing.assert_array_equal(jax.vmap(fusion.largest)(table), table.diagonal())
