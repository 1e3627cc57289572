"""One step of each paper's algorithm against a plain NumPy version, fed the same draws."""

import math
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import chaosjax as cj
from chaosjax.engine._run.ledger_run import LedgerRun
from tests.helpers import engine_run

DIM, LOW, HIGH, WIDTH, PROGRESS = 4, -10.0, 10.0, 20.0, 0.3


def f(x):
    """Takes both signs, and has its optimum near a wall, so that steps leave the box."""
    return ((x - np.array([9.5, -9.0, 1.0, 3.0])) ** 2 * np.arange(1, 5)).sum(axis=-1) - 150


def clip(x):
    return np.clip(x, LOW, HIGH)


def direction(u):
    return (2 * u - 1) / np.linalg.norm(2 * u - 1)


class Recorder(LedgerRun):
    def __init__(self, *args):
        super().__init__(*args)
        self.log = {"draws": [], "chaos": [], "probability": []}

    def _draw(self, *args, **options):
        self.log["draws"].append(super()._draw(*args, **options))
        return self.log["draws"][-1]

    def advance(self, *args, **options):
        lanes = super().advance(*args, **options)
        self.log["chaos"].append(lanes.value)
        return lanes

    def choice(self, shape, probability):
        self.log["probability"].append(probability)
        return super().choice(shape, probability)


def steps(name, count=8):
    """For each of the first steps t = 1, 2, ...: its inputs, its draws and its result."""
    algorithm = cj.algorithms.get(name)

    @jax.jit
    def record(key):
        box, maps = (np.full(DIM, LOW), np.full(DIM, HIGH)), (cj.maps.get("logistic"),)
        first = engine_run(Recorder, f, *box, key, maps=maps)

        def step(carry, t):
            run = engine_run(Recorder, f, *box, key, carry[1], t, PROGRESS, maps)
            after = algorithm.step(carry[0], run)
            seen = {"t": t, "before": carry[0], "after": after, "best": carry[1].best.x}
            return (after, run.ledger), seen | run.log

        start = algorithm.init(first), first.ledger
        return jax.lax.scan(step, start, jnp.arange(1, count + 1, dtype=jnp.int32))[1]

    with jax.enable_x64(True):
        log = jax.device_get(record(np.array([5, 6], np.uint32)))
    return [SimpleNamespace(**jax.tree.map(lambda a, i=i: a[i].copy(), log)) for i in range(count)]


@pytest.mark.parametrize("name", ["sbo(population=4)", "csbo(population=4)"])
def test_bowerbird(name):
    for s in steps(name):
        chaotic = name.startswith("c")
        (x, cost), after = (s.before[0], s.after[0]) if chaotic else (s.before, s.after)
        weight = np.array([1 / (1 + c) if c >= 0 else 1 + abs(c) for c in cost])
        p = weight / weight.sum()
        assert_allclose(s.probability[0], p)
        alpha = s.chaos[0] if chaotic and s.t % 3 == 0 else 0.94
        targets, noise = s.draws
        y = x.copy()
        for (i, k), j in np.ndenumerate(targets):
            y[i, k] += alpha / (1 + p[j]) * ((x[j, k] + x[cost.argmin(), k]) / 2 - x[i, k])
        pool = np.vstack([x, clip(y + 0.02 * WIDTH * noise.astype(float))])
        assert_allclose(after.x, pool[np.argsort(f(pool), kind="stable")[:4]])


@pytest.mark.parametrize(
    ("name", "step"),
    [("fss(population=7)", 0.07 * 10 * (1 - PROGRESS)),
     ("efss(population=2)", 0.14 * 10 * math.exp(-5 * PROGRESS)),
     ("efss(population=7, reevaluate=true)", 0.14 * 10 * math.exp(-5 * PROGRESS))],
)  # fmt: skip
def test_fish_school(name, step):
    for s in steps(name):
        (x, cost), weight = s.before.fish, s.before.weight
        gain, shift = np.zeros_like(cost), np.zeros_like(x)
        for i, z in enumerate(clip(x + step * (2 * s.chaos[0] - 1))):
            if f(z) < cost[i]:
                gain[i], shift[i], x[i], cost[i] = cost[i] - f(z), z - x[i], z, f(z)
        if gain.any():
            weight = weight + gain / gain.max()
            x = clip(x + gain @ shift / gain.sum())
        away = x - weight @ x / weight.sum()
        away /= np.linalg.norm(away, axis=1, keepdims=True)
        x = clip(x + (-1 if gain.any() else 1) * step * s.chaos[1] * away)
        assert_allclose(s.after.fish.x, x)
        assert_allclose(s.after.fish.cost, f(x) if "reevaluate" in name else cost)
        assert_allclose(s.after.weight, weight)


@pytest.mark.parametrize("name", ["ba", "cba1", "cba2", "cba3", "cba4"])
def test_bat(name):
    for s in steps(f"{name}(population=9)"):
        before, after = (s.before, s.after) if name == "ba" else (s.before[0], s.after[0])
        x, cost, v, loudness, rate = before
        beta, wavelength, walk, pulse, (below, above), coin = s.draws
        beta = s.chaos[0] if name == "cba1" else beta
        wavelength = s.chaos[0] if name == "cba2" else wavelength
        loudness = s.chaos[0] if name == "cba3" else loudness
        rate = s.chaos[0] if name == "cba4" else rate
        mean_loudness = loudness.mean()
        for i in range(9):
            v[i] += wavelength[i] * 2 * beta[i] * (s.best - x[i])
            z = x[i] + v[i]
            if pulse[i] > rate[i]:
                z = s.best + 0.1 * mean_loudness * (2 * walk[i] - 1)
            z[z < LOW] = (s.best + below[i] * (LOW - s.best))[z < LOW]
            z[z > HIGH] = (s.best + above[i] * (HIGH - s.best))[z > HIGH]
            x[i] = z
            if f(z) <= cost[i] and coin[i] < loudness[i]:
                cost[i], loudness[i] = f(z), 0.9 * loudness[i]
                rate[i] = 0.5 * (1 - math.exp(-0.9 * s.t))
        for ours, expected in zip(after, (x, cost, v, loudness, rate), strict=True):
            assert_allclose(ours, expected)


@pytest.mark.parametrize("name", ["fobas", "sobas", "csobas"])
def test_beetle(name):
    step = WIDTH
    for s in steps(f"{name}(preset=tables)", count=40):
        x, b = s.before if name == "fobas" else s.before[0], direction(s.draws[0])
        difference = f(clip(x - step / 5 * b / 2)) - f(clip(x + step / 5 * b / 2))
        if name == "fobas":
            assert_allclose(s.after, clip(x + step * np.sign(difference) * b))
        else:
            c1 = s.chaos[0] if name == "csobas" else 0.7
            v = np.clip(c1 * s.before[1] + 0.2 * difference * b, -c1 * step, c1 * step)
            x = clip(x + v)
            if name == "csobas":
                x = min(x, clip(x + 0.6 * WIDTH * (2 * s.chaos[1] - 1)), key=f)
            assert_allclose(s.after[0], x)
            assert_allclose(s.after[1], v)
        step = 5e-5 + 0.95 * (step - 5e-5)


@pytest.mark.parametrize("name", ["dsa", "cdsa"])
def test_dolphin(name):
    count, speed, patience, e = 8, 1, 10, 3
    cases = set()
    for s in steps(f"{name}(preset=experiment1, population={count})", count=14):
        before, after = (s.before, s.after) if name == "dsa" else (s.before[0], s.after[0])
        x, known, timers = before.x, before.known.x, before.timers
        found = [
            min(
                (
                    clip(x[i] + t * speed * direction(u))
                    for u in s.draws[0][:, i]
                    for t in (1, 2, 3)
                ),
                key=f,
            )
            for i in range(count)
        ]
        called = np.array([min(k, probe, key=f) for k, probe in zip(known, found, strict=True)])
        for i, j in np.ndindex(count, count):
            if f(called[j]) < f(called[i]):
                timers[i, j] = min(timers[i, j], max(1, math.ceil(math.dist(x[i], x[j]) / speed)))
        timers -= 1
        known = np.array([min([called[i], *called[timers[i] == 0]], key=f) for i in range(count)])
        timers[timers == 0] = patience
        for i in range(count):
            p, q = math.dist(x[i], known[i]), math.dist(found[i], known[i])
            if round(p, 9) <= 3 * speed:
                x[i] = known[i] + (1 - 2 / e) * (x[i] - known[i])
                cases.add("near")
            else:
                a, c = f(known[i]), f(found[i])
                ratio = 1 if a == c else a / c if a > 0 else c / a if c < 0 else 0
                x[i] = clip(known[i] + (p - (p + ratio * (p - q)) / e) * direction(s.draws[1][i]))
                cases.add("far")
            known[i] = min(known[i], x[i].copy(), key=f)
        if name == "cdsa":
            i, w = f(known).argmin(), 1 - PROGRESS
            known[i] = min(
                [known[i], *((1 - w) * known[i] + w * (LOW + WIDTH * s.chaos[0]))], key=f
            )
        assert_allclose(after.x, x)
        assert_allclose(after.known.x, known)
        assert_allclose(after.timers, timers)
    assert cases == {"near", "far"}
