"""The fast generator: its distributions, and independence across lanes, steps, draws and runs."""

from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from chaosjax._xla import random, trig

ALPHA = 1e-4
KEY = jnp.uint32(11), jnp.uint32(22)


@pytest.fixture(scope="module")
def words():
    """Words with the axes (run, step, draw, lane), keyed as the engine keys them."""

    def one(run, step):
        key = tuple(random.root_key(random.seed_words(0), run))
        return jnp.stack([random.bits(random.derive(key, step, d), 64) for d in range(1, 9)])

    grid = jax.jit(jax.vmap(jax.vmap(one, (None, 0)), (0, None)))
    return np.asarray(grid(np.arange(48, dtype=np.uint32), np.arange(96, dtype=np.uint32)))


def test_root_keys_made_in_numpy_are_those_of_jax():
    for seed, *labels in np.random.default_rng(0).integers(2**32, size=(5, 4), dtype=np.uint32):
        words = np.array([seed, ~seed])
        key = jax.random.wrap_key_data(words, impl="threefry2x32")
        expected = jax.random.key_data(reduce(jax.random.fold_in, labels, key))
        np.testing.assert_array_equal(random.root_key(words, *labels), expected)


@pytest.mark.parametrize("stream", [0, 15, 16, 2**25 + 3])
def test_a_table_of_keys_holds_the_derived_ones(stream):
    counter = jnp.int32(7)
    assert random.Keys(KEY, counter)[stream] == random.derive(KEY, counter, stream)


def plausible(counts):
    """Too even a histogram is as suspect as too uneven a one."""
    return ALPHA < stats.chisquare(counts).pvalue < 1 - ALPHA


@pytest.mark.parametrize("shift", [0, 8, 16])
def test_every_part_of_a_word_is_uniform(words, shift):
    assert plausible(np.bincount((words.ravel() >> shift) & 0xFFFF, minlength=2**16))


@pytest.mark.parametrize("axis", range(4), ids=["runs", "steps", "draws", "lanes"])
@pytest.mark.parametrize("lag", [1, 2, 4])
def test_neighbours_are_independent(words, axis, lag):
    moved = np.moveaxis(words, axis, 0)
    blocks = moved.reshape(-1, 2, lag, *moved.shape[1:])
    first, second = blocks[:, 0].ravel(), blocks[:, 1].ravel()
    assert stats.pearsonr(first.astype(float), second.astype(float)).pvalue > ALPHA
    assert plausible(np.bincount((first >> 26) * 64 + (second >> 26)))
    assert plausible(np.bincount((first & 63) * 64 + (second & 63)))
    assert plausible(np.bincount((first ^ second) >> 20))


def test_streams_do_not_overlap(words):
    pairs = words[..., :-1].astype(np.uint64) << np.uint64(32) | words[..., 1:]
    assert len(np.unique(pairs)) == pairs.size


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("draw", [random.uniform, random.fine_uniform])
def test_uniform(wide, draw):
    with jax.enable_x64(wide):
        values = np.asarray(draw(KEY, 10**6))
        ends = random.to_unit(jnp.array([0, 2**32 - 1], jnp.uint32), values.dtype)
    assert stats.kstest(values, "uniform").pvalue > ALPHA
    assert 0 < float(ends[0]) < float(ends[1]) < 1


def test_normal_quantile_matches_scipy():
    u = ((np.r_[0 : 2**23 : 11, 2**23 - 1] + 0.5) / 2**23).astype(np.float32)
    assert np.abs(jax.jit(random.normal_quantile)(u) - stats.norm.ppf(u.astype(float))).max() < 5e-6


@pytest.mark.parametrize("rate", [None, 1.0, 0.05])
def test_normal(rate):
    values = np.asarray(random.normal(KEY, 2 * 10**6, rate), float)
    drawn = values[values != 0]
    assert len(drawn) / len(values) == pytest.approx(rate or 1, abs=6e-4)
    assert stats.kstest(drawn, "norm").pvalue > ALPHA
    assert (
        stats.binomtest(int((abs(drawn) > 3.5).sum()), len(drawn), 2 * stats.norm.sf(3.5)).pvalue
        > ALPHA
    )


def test_a_rate_of_zero_draws_nothing():
    assert not random.normal(KEY, 10**5, 0.0).any()


@pytest.mark.parametrize("count", [2, 50, 300])
def test_choice_follows_the_probabilities(count, x64):
    weights = np.random.default_rng(0).random(count + 2) ** 3
    weights[[0, -1]] = 0
    weights[1] = 1e-5 * weights.sum()  # below one step of the 15-bit spin
    draw = jax.jit(jax.vmap(lambda step: random.choice(random.derive(KEY, step, 1), 1500, weights)))
    counts = np.bincount(np.ravel(draw(jnp.arange(3000))), minlength=count + 2)
    assert counts[0] == counts[-1] == 0
    expected = weights[1:-1] / weights.sum() * counts.sum()
    assert stats.chisquare(counts[1:-1], expected).pvalue > ALPHA
    assert (
        stats.binomtest(int(counts[1]), int(counts.sum()), weights[1] / weights.sum()).pvalue
        > ALPHA
    )


def test_polynomial_sines(x64):
    x = np.random.default_rng(0).uniform(-4, 4, 10**5)
    assert np.abs(trig.cos_2pi(jnp.asarray(x)) - np.cos(2 * np.pi * x)).max() < 6e-15
    assert np.abs(trig.sin(jnp.asarray(x)) - np.sin(x)).max() < 3e-15
    assert trig.sin_pi_squared(jnp.asarray(1e-20)) == pytest.approx(
        (np.pi * 1e-20) ** 2, rel=1e-15, abs=0
    )
