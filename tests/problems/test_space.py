"""A problem's variables: the search box, and the way between it and the user's values."""

import jax.numpy as jnp
import numpy as np
import pytest

import chaosjax as cj
from chaosjax.problems._space import Space
from tests.helpers import BOX, bowl


@pytest.mark.parametrize("seed", range(3))
def test_decoded_points_are_allowed_values_and_encode_back(seed):
    generator = np.random.default_rng(seed)
    low, integer = generator.uniform(-9, 9, 6), np.arange(6) % 2 == 0
    space = Space.of(np.c_[low, low + generator.uniform(1, 5, 6)], integer)
    space = space.in_precision(np.dtype("float32"))
    corners = np.array(space.box())
    x = np.vstack([corners, generator.uniform(*corners, (50, 6))]).astype("float32")
    values = np.asarray(space.decode(jnp.asarray(x)))
    assert ((values >= space.low) & (values <= space.high)).all()
    np.testing.assert_array_equal(values[:, integer], np.round(values[:, integer]))
    np.testing.assert_array_equal(values[:, ~integer], x[:, ~integer])
    np.testing.assert_array_equal(space.decode(space.encode(values)), values)


def test_bounds_and_integrality_can_be_assigned():
    problem = cj.Problem(bowl, BOX)
    problem.bounds, problem.integrality = [(2.5, 4)] * 3, [True, False, False]
    assert problem.bounds.tolist() == [[2.5, 4]] * 3
    assert problem.replace(maximize=True).integrality.tolist() == [True, False, False]
    with pytest.raises(ValueError, match="reversed"):
        problem.bounds = [(1, 0)] * 3
