"""How fast each source yields float64 numbers: the fish paper's Table 3, on this machine.

Each fills 1,500 lanes (a school of 100 in 15 dimensions) again and again, in one thread.
"""

import timeit
from collections.abc import Callable

import jax
import numpy as np
from jax import lax

import chaosjax as cj
from chaosjax._xla import compiler, random
from chaosjax.maps._lanes import Source, first_lanes

LANES, STEPS = 1500, 5000


def _numpy(name: str) -> Callable[[], object]:
    generator, buffer = np.random.Generator(getattr(np.random, name)(0)), np.empty(LANES)
    return lambda: [generator.random(out=buffer) for _ in range(STEPS)]


def _jax(name: str) -> Callable[[], object]:
    def threefry(seed: jax.Array) -> jax.Array:
        def add(total: jax.Array, key: jax.Array) -> tuple[jax.Array, None]:
            return total + jax.random.uniform(key, LANES), None

        return lax.scan(add, np.zeros(LANES), jax.random.split(seed, STEPS))[0]

    def guarded_map(seed: jax.Array) -> jax.Array:
        chosen = cj.maps.get(name)

        def add(_: int, carry: tuple) -> tuple:
            lanes = Source((chosen,)).advance(carry[0])
            return lanes, carry[1] + lanes.value  # the sum keeps every number in use

        return lax.fori_loop(0, STEPS, add, (first_lanes(chosen, seed, (LANES,)), np.zeros(LANES)))[
            1
        ]

    options = compiler.options(jax.default_backend(), fills_cores=True) or None
    fill = jax.jit(threefry if name == "jax.random" else guarded_map, compiler_options=options)
    return lambda: fill(random.seed_words(0)).block_until_ready()


def numbers_per_second(name: str) -> float:
    with jax.enable_x64(True):
        fill = _numpy(name) if name in ("MT19937", "PCG64", "Philox") else _jax(name)
        return LANES * STEPS / min(timeit.repeat(fill, number=1, repeat=6))
