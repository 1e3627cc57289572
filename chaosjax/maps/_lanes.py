"""Lanes: arrays of independent orbits of whichever map a run has been given."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from chaosjax._xla import random
from chaosjax._xla.fusion import pinned
from chaosjax.maps._map import Map, State

_LONGEST_CYCLE = 256  # that the guard notices in float64


class Lanes(NamedTuple):
    """Orbits in progress. `value` holds their current outputs, in [0, 1]."""

    value: Array
    state: State  # flat, one array per variable
    steps: Array
    key: random.Key
    past: Array  # the first variable at a recent step, which a cycle would come back to


class Source(NamedTuple):
    """The maps of a program, and the index of the one in use."""

    maps: tuple[Map, ...]
    choice: Any = 0

    def _on_map(self, function: Callable[[Map], tuple[Array, State]], spare: State) -> Any:
        def branch(chosen: Map) -> tuple[Array, State]:
            value, state = function(chosen)
            return value, state + spare[len(state) :]

        # A switch of one map is inlined. Pinning keeps its rounding the same as among many.
        branches = [partial(branch, chosen) for chosen in self.maps]
        return pinned(lax.switch(self.choice, branches))

    def seed(self, key: random.Key, shape: tuple[int, ...], start: ArrayLike | None) -> Lanes:
        """Lanes seeded in the start region and burnt in, or put at the state `start`."""
        variables = max(chosen._variables for chosen in self.maps)
        uniforms = tuple(
            random.fine_uniform(random.derive(key, 0, variable), math.prod(shape))
            for variable in range(variables)
        )

        def begin(chosen: Map) -> tuple[Array, State]:
            state = chosen._seeds(uniforms)
            if start is not None:
                first = jnp.broadcast_to(jnp.asarray(start, state[0].dtype), shape)
                state = (first.ravel(), *state[1:])
            return chosen._output(state[0]).reshape(shape), state

        value, state = self._on_map(begin, uniforms)
        lanes = Lanes(value, state, jnp.zeros((), jnp.int32), key, jnp.full_like(state[0], jnp.nan))
        if start is not None:
            return lanes
        burn_in = jnp.array([chosen._settings["burn_in"] for chosen in self.maps], jnp.int32)
        return lax.fori_loop(0, burn_in[self.choice], lambda _, old: self.advance(old), lanes)

    def advance(self, lanes: Lanes, guard: bool = True) -> Lanes:
        steps = lanes.steps + 1

        def step(chosen: Map) -> tuple[Array, State]:
            uniforms = tuple(
                random.uniform(random.derive(lanes.key, steps, variable), lanes.value.size)
                for variable in range(chosen._variables)
            )
            past = lanes.past if guard else None
            state = chosen._advance(lanes.state[: chosen._variables], steps, uniforms, past)
            return chosen._output(state[0]).reshape(lanes.value.shape), state

        value, state = self._on_map(step, lanes.state)
        past = jnp.where((steps & _LONGEST_CYCLE - 1) == 0, state[0], lanes.past)
        return Lanes(value, state, steps, lanes.key, past)

    def trajectory(self, lanes: Lanes, steps: int, raw: bool = False) -> Array:
        def step(old: Lanes, _: None) -> tuple[Lanes, Array]:
            new = self.advance(old, guard=not raw)
            return new, new.state[0].reshape(new.value.shape) if raw else new.value

        return lax.scan(step, lanes, length=steps)[1]


def first_lanes(chosen: Map, seed: Any, shape: tuple[int, ...], start: Any = None) -> Lanes:
    """Lanes outside any run, from the words of a seed."""
    first, second = random.root_key(seed, np.uint32(0))
    return Source((chosen,)).seed((first, second), shape, start)


@partial(jax.jit, static_argnames=("chosen", "steps", "shape"))
def outputs(chosen: Map, steps: int, shape: tuple[int, ...], seed: Any, start: Any = None) -> Array:
    return Source((chosen,)).trajectory(first_lanes(chosen, seed, shape, start), steps)
