"""evosax's PSO and DE under `lax.scan`, on the plain `jnp` CEC 2014 or on its own BBOB."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from evosax.algorithms import PSO, DifferentialEvolution
from evosax.problems.bbob.bbob_fns import bbob_fns

from bench.plain import cec2014
from chaosjax.problems._suites.bbob.instances import instance

POPULATION = 50


def _bbob(number: int, dim: int) -> Callable[[jax.Array], jax.Array]:
    """Return evosax's BBOB function on COCO's first instance, without its noise and its switch."""
    coco, function = instance(number, 1, dim), list(bbob_fns.values())[number - 1]
    data = map(jnp.asarray, (coco.minimizer, coco.first, coco.second))
    shifted = partial(function, **dict(zip(("x_opt", "R", "Q"), data, strict=True)), num_dims=dim)
    return lambda x: sum(shifted(x)) + coco.optimum  # a value and a penalty


def run(suite: str, name: str, number: int, dim: int, max_evals: int, key: jax.Array) -> jax.Array:
    evaluate = jax.vmap(_bbob(number, dim) if suite == "bbob" else partial(cec2014, number))
    radius = 5 if suite == "bbob" else 100
    if name == "pso":
        method = PSO(POPULATION, jnp.zeros(dim))
        params = method.default_params.replace(
            inertia_coeff=0.7298, cognitive_coeff=1.49618, social_coeff=1.49618
        )
    else:
        method = DifferentialEvolution(POPULATION, jnp.zeros(dim))
        params = method.default_params.replace(
            elitism=False, crossover_rate=0.9, differential_weight=0.5
        )

    def step(state: Any, key: jax.Array) -> tuple[Any, None]:
        ask, tell = jax.random.split(key)
        x, state = method.ask(ask, state, params)
        x = jnp.clip(x, -radius, radius)
        return method.tell(tell, x, evaluate(x), state, params)[0], None

    start, init, rest = jax.random.split(key, 3)
    x = jax.random.uniform(start, (POPULATION, dim), minval=-radius, maxval=radius)
    state = method.init(init, x, evaluate(x), params)
    return jax.lax.scan(step, state, jax.random.split(rest, max_evals // POPULATION - 1))[
        0
    ].best_fitness
