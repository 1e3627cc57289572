"""A CPU's compact way of evaluating gives the values of the plain one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax.engine._sweep import evaluation
from chaosjax.problems._functions import Batch
from tests.helpers import bowl, quiet_sweep

pytestmark = pytest.mark.usefixtures("quick_compiles")


@pytest.mark.parametrize("skips", [False, True])
@pytest.mark.parametrize(("count", "alive"), [(3, 3), (4, 1), (9, 9), (25, 25), (25, 11), (30, 0)])
def test_tiles_cover_every_live_point(count, alive, skips):
    sizes = set()

    def evaluate(batch):
        sizes.add(len(batch.x))
        return batch.x.sum(axis=1), jnp.where(batch.live, batch.key[:, 0], 0)

    points, live = np.random.default_rng(count).random((count, 2), "f"), np.arange(count) < alive
    tiled = jax.jit(lambda batch: evaluation._in_tiles(evaluate, [4, 10], skips, batch))
    values, violations = tiled(Batch(points, live, points))
    assert values.shape == (count,)
    np.testing.assert_array_equal(values[:alive], points.sum(axis=1)[:alive])
    np.testing.assert_array_equal(violations[:alive], points[:alive, 0])
    assert sizes == {4 if count <= 4 else 10}


def test_a_family_among_other_problems_gives_each_its_own_values():
    cec = cj.problems.cec2014(10, [23, 4, 17])
    moved = cec[1].replace(f=lambda x: cec[1](x) + 1, name="moved")
    problems = [cec[0], cj.Problem(bowl, [(-5, 5)] * 10), *cec[1:], moved, cec[2].shifted(1)]
    results = quiet_sweep("cuckoo", problems=problems, runs=1, iterations=2)
    expected = [problem(x) for problem, x in zip(problems, results.solutions, strict=True)]
    np.testing.assert_allclose(results.runs["best"], expected, rtol=1e-12)
