import itertools
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._catalogue.lshade import Reduction
from chaosjax.engine._run.ledger_run import LedgerRun
from tests.helpers import engine_run

pytestmark = pytest.mark.usefixtures("x64")


def drawn(function):
    """`function(run)`, compiled."""

    def with_run(key):
        return function(engine_run(LedgerRun, None, np.zeros(4), np.ones(4), key, number=1))

    return jax.device_get(jax.jit(with_run)(np.array([1, 2], np.uint32)))


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("count", [1, 7, 100, 300])
def test_order_is_a_stable_sort(count, wide):
    values = [-np.inf, -1e30, -2.5, -0.0, 0.0, 1e-30, 1.0, 1 + 2.0**-23, np.inf]
    costs = np.random.default_rng(count).choice(values, (20, count))
    with jax.enable_x64(wide):
        assert np.array_equal(jax.jit(jax.vmap(ops.order))(costs), np.argsort(costs, kind="stable"))


def test_others_are_distinct_and_equally_likely():
    def three(run):
        member = jnp.full(60_000, 2, jnp.int32)
        a = ops.others(run, 5, member)
        b = ops.others(run, 5, member, a)
        return jnp.stack([a, b, ops.others(run, 5, member, a, b)], axis=1)

    triples, counts = np.unique(drawn(three), axis=0, return_counts=True)
    assert list(map(tuple, triples)) == list(itertools.permutations([0, 1, 3, 4], 3))
    assert stats.chisquare(counts).pvalue > 1e-3


def test_tournament_picks_by_rank():
    winners = drawn(lambda run: ops.tournament(run, jnp.arange(20_000.0)))
    assert stats.kstest(winners / 20_000, stats.beta(1, 2).cdf).pvalue > 1e-3


def test_crossover_always_takes_one_coordinate():
    taken = drawn(lambda run: ops.crossover(run, jnp.zeros((999, 4)), jnp.ones((999, 4)), 0.0))
    assert (taken.sum(axis=1) == 1).all()


def test_positive_cauchy():
    values = drawn(
        lambda run: ops.positive_cauchy(run, jnp.array([0.3]), 0.1, jnp.zeros(50_000, int))
    )
    law = stats.cauchy(0.3, 0.1)
    assert stats.kstest(values, lambda v: (law.cdf(v) - law.cdf(0)) / law.sf(0)).pvalue > 1e-3


def test_levy_steps():
    u, v = np.random.default_rng(0).normal(size=(2, 50_000))
    assert (
        stats.ks_2samp(
            drawn(lambda run: ops.levy(run, 50_000)), 0.6966 * u / abs(v) ** (2 / 3)
        ).pvalue
        > 1e-3
    )


def test_archive_appends_until_it_is_full_and_then_overwrites():
    rows, chosen = jnp.arange(1.0, 7)[:, None] * jnp.ones(4), jnp.array([1, 0, 1, 1, 0, 1], bool)

    def added(capacity):
        return drawn(
            lambda run: ops.add_to_archive(
                run, jnp.zeros((8, 4)), jnp.int32(2), jnp.int32(capacity), rows, chosen
            )
        )

    archive, count = added(8)
    assert (archive[:, 0].tolist(), count) == ([0, 0, 1, 3, 4, 6, 0, 0], 6)
    archive, count = added(3)
    assert count == 3
    assert 6 in archive[:3, 0]
    assert not archive[3:].any()


def test_relative_measures_survive_infinity():
    inf = jnp.inf
    assert ops.relative_cost(jnp.array([1.0, 2.0, 9.0])).tolist() == pytest.approx([0, 1 / 3, 1])
    assert ops.relative_cost(jnp.array([inf, inf])).tolist() == [1, 1]
    gain = ops.relative_gain(jnp.array([inf, inf, 1.0]), jnp.array([0.0, inf, 2.0]))
    assert gain.tolist() == pytest.approx([1, 0, 0])


def test_a_shrinking_population_rounds_a_half_as_numpy_does():
    """14 - 10 * 0.8500000000000001 is 5.5, but just under it in a fused multiply-add."""
    progress = np.arange(20) * 0.05
    alive = jax.jit(lambda progress: Reduction(14).alive(14, SimpleNamespace(progress=progress)))
    np.testing.assert_array_equal(alive(progress), np.round(14 - 10 * progress))
