"""CEC 2014 and CSBO as one would first write them in JAX: `jnp.cos`, `jax.random`, `argsort`.

This is the yardstick for the tuned code. It shares only the suite's data and its table of parts.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax.problems._suites.cec.edition import Hybrid
from chaosjax.problems._suites.cec.y2014 import EDITION

TAU = 2 * math.pi


def valley(a: Array, b: Array) -> Array:
    return 100 * (a**2 - b) ** 2 + (a - 1) ** 2


def weierstrass(z: Array) -> Array:
    j = np.arange(21.0)
    return jnp.sum(0.5**j * (jnp.cos(TAU * 3**j * (z[:, None] + 0.5)) + 1))


def schwefel(z: Array) -> Array:
    y = z + 420.9687462275036
    w = jnp.where(abs(y) <= 500, abs(y), 500 - abs(y) % 500)
    penalty = jnp.maximum(abs(y) - 500, 0) ** 2 / (1e4 * z.size)
    return 418.9828872724338 * z.size + jnp.sum(penalty - jnp.sign(y) * w * jnp.sin(jnp.sqrt(w)))


def katsuura(z: Array) -> Array:
    n, power = z.size, 2.0 ** np.arange(1, 33)
    sums = jnp.sum(abs(power * z[:, None] - jnp.round(power * z[:, None])) / power, axis=1)
    return 10 / n**2 * (jnp.prod((1 + np.arange(1, n + 1) * sums) ** (10 / n**1.2)) - 1)


def cat(core: Callable[[Array, Array, int], Array], z: Array) -> Array:
    r, s = jnp.sum((z - 1) ** 2), jnp.sum(z - 1)
    return core(r, s, z.size) + (r / 2 + s) / z.size + 0.5


def ackley(z: Array) -> Array:
    waves = jnp.exp(jnp.mean(jnp.cos(TAU * z)))
    return 20 + math.e - 20 * jnp.exp(-0.2 * jnp.sqrt(jnp.mean(z**2))) - waves


def griewank(z: Array) -> Array:
    return 1 + jnp.sum(z**2) / 4000 - jnp.prod(jnp.cos(z / np.sqrt(np.arange(1, z.size + 1))))


def griewank_rosenbrock(z: Array) -> Array:
    t = valley(z + 1, jnp.roll(z, -1) + 1)
    return jnp.sum(t**2 / 4000 - jnp.cos(t) + 1)


def scaffer(z: Array) -> Array:
    q = z**2 + jnp.roll(z, -1) ** 2
    return jnp.sum(0.5 + (jnp.sin(jnp.sqrt(q)) ** 2 - 0.5) / (1 + 0.001 * q) ** 2)


BASES: dict[str, tuple[float, Callable[[Array], Array]]] = {
    "elliptic": (1, lambda z: jnp.sum(np.logspace(0, 6, z.size) * z**2)),
    "cigar": (1, lambda z: z[0] ** 2 + 1e6 * jnp.sum(z[1:] ** 2)),
    "discus": (1, lambda z: 1e6 * z[0] ** 2 + jnp.sum(z[1:] ** 2)),
    "rosenbrock": (0.02048, lambda z: jnp.sum(valley(z[:-1] + 1, z[1:] + 1))),
    "ackley": (1, ackley),
    "weierstrass": (0.005, weierstrass),
    "griewank": (6, griewank),
    "rastrigin": (0.0512, lambda z: jnp.sum(z**2 - 10 * jnp.cos(TAU * z) + 10)),
    "schwefel": (10, schwefel),
    "katsuura": (0.05, katsuura),
    "happycat": (0.05, partial(cat, lambda r, s, n: abs(r - n) ** 0.25)),
    "hgbat": (0.05, partial(cat, lambda r, s, n: abs(r**2 - s**2) ** 0.5)),
    "griewank_rosenbrock": (0.05, griewank_rosenbrock),
    "scaffer": (1, scaffer),
}


def base_value(base: Any, z: Array) -> Array:
    if not isinstance(base, Hybrid):
        scale, function = BASES[base.__name__]
        return function(scale * z)
    parts = base.parts
    groups = jnp.split(z, np.cumsum([math.ceil(share * z.size) for share, _ in parts[:-1]]))
    return jnp.stack([base_value(b, g) for (_, b), g in zip(parts, groups, strict=True)]).sum()


def cec2014(number: int, x: Array) -> Array:
    parts = EDITION.functions[number].components
    shifts, rotations = EDITION.tables(number, x.size)
    values = jnp.stack(
        [
            base_value(part.base, rotation @ (x - shift) if part.rotated else x - shift)
            for part, shift, rotation in zip(parts, shifts, rotations, strict=True)
        ]
    )
    if len(parts) == 1:
        return values[0] + 100 * number
    factor, spread = np.array([(part.weight, part.spread) for part in parts]).T
    distance = jnp.sum((x - shifts) ** 2, axis=1)
    weight = jnp.where(
        distance > 0, jnp.exp(-distance / (2 * x.size * spread**2)) / jnp.sqrt(distance), 1e99
    )
    return weight @ (factor * values + 100 * np.arange(len(parts))) / weight.sum() + 100 * number


def csbo(number: int, dim: int, max_evals: int, key: Array, size: int = 50) -> Array:
    """The best value of one run with the tent map."""
    evaluate = jax.vmap(partial(cec2014, number))

    def step(
        state: tuple[Array, ...], inputs: tuple[Array, Array]
    ) -> tuple[tuple[Array, ...], None]:
        x, cost, chaos = state
        t, (wheel, coin, noise) = inputs[0], jax.random.split(inputs[1], 3)
        chaos = jnp.where(chaos < 0.7, chaos / 0.7, (1 - chaos) / 0.3)
        weight = jnp.where(cost >= 0, 1 / (1 + cost), 1 + abs(cost))
        p = weight / weight.sum()
        target = jax.random.choice(wheel, size, x.shape, p=p)
        pull = jnp.where(t % (size - 1) == 0, chaos, 0.94) / (1 + p[target])
        y = x + pull * ((jnp.take_along_axis(x, target, axis=0) + x[jnp.argmin(cost)]) / 2 - x)
        y += (jax.random.uniform(coin, x.shape) < 0.05) * 4 * jax.random.normal(noise, x.shape)
        y = jnp.clip(y, -100, 100)
        pool, costs = jnp.concatenate([x, y]), jnp.concatenate([cost, evaluate(y)])
        keep = jnp.argsort(costs)[:size]
        return (pool[keep], costs[keep], chaos), None

    start, seed, rest = jax.random.split(key, 3)
    x = jax.random.uniform(start, (size, dim), minval=-100, maxval=100)
    state = x, evaluate(x), jax.random.uniform(seed, minval=0.01, maxval=0.99)
    steps = max_evals // size - 1
    inputs = jnp.arange(1, steps + 1), jax.random.split(rest, steps)
    return jax.lax.scan(step, state, inputs)[0][1].min()
