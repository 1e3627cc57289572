"""Each form of a product must give what NumPy gives."""

from functools import partial

import jax
import numpy as np
import pytest

from chaosjax._xla import compiler, products

pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize(("dim", "points"), [(2, 1), (13, 23), (32, 128), (33, 5)])
def test_a_matrix_chosen_by_a_traced_index(dim, points):
    rng = np.random.default_rng(dim)
    matrices, x = [rng.normal(size=(dim, dim)), None], rng.normal(size=(points, dim))
    matrices.append(matrices[0].T)
    times = jax.vmap(partial(products.chosen_matrix_times, matrices), (None, 0))
    compiled = jax.jit(times, compiler_options=compiler.options("cpu", fills_cores=True))
    for row, expected in enumerate([x @ matrices[0].T, x, x @ matrices[0]]):
        np.testing.assert_allclose(compiled(row, x), expected, rtol=0, atol=1e-13)
