"""Lanes: arrays of independent orbits of whichever map a run has been given."""

import math
from collections.abc import Callable, Hashable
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

    def _grouped(self, others: Callable[[Map], bool]) -> tuple[Any, list[Map | None]]:
        """Group the maps that share code. Return the index of the group in use, and a map for each.

        Each case takes a tenth of a second to compile, so maps that differ in data share one.
        """
        groups: dict[Hashable, list[int]] = {}
        for position, chosen in enumerate(self.maps):
            groups.setdefault(None if others(chosen) else chosen._kin(), []).append(position)
        places = np.empty((len(self.maps), 2), np.int32)
        for number, members in enumerate(groups.values()):
            places[members] = [(number, place) for place in range(len(members))]
        shares = len(groups) < len(self.maps)
        case, index = jnp.asarray(places)[self.choice] if shares else (self.choice, 0)
        kin = [[self.maps[position] for position in members] for members in groups.values()]
        return case, [
            None if key is None else group[0]._among(group, index)
            for key, group in zip(groups, kin, strict=True)
        ]

    def _on_map(
        self,
        function: Callable[[Map], tuple[Array, State]],
        spare: State,
        others: Callable[[Map], bool] = lambda _: False,
    ) -> Any:
        """Apply `function` to the map in use. If that is one of the `others`, return `spare`."""

        def branch(chosen: Map | None) -> tuple[Array, State]:
            value, state = (spare[0], ()) if chosen is None else function(chosen)
            return value.ravel(), state + spare[len(state) :]

        case, shared = self._grouped(others)
        # A switch of one map is inlined. Pinning keeps its rounding the same as among many.
        return pinned(lax.switch(case, [partial(branch, chosen) for chosen in shared]))

    def _placed(self, uniforms: State, where: Callable[[Map], bool]) -> State:
        """Move uniform numbers into the start region of the map in use, if `where` holds for it."""
        regions = np.tile([0.0, 1.0], (len(self.maps), len(uniforms), 1))
        for map_region, chosen in zip(regions, self.maps, strict=True):
            if where(chosen):
                map_region[: chosen._variables] = [(a, b - a) for a, b in chosen._settings["start"]]
        region = jnp.asarray(regions, uniforms[0].dtype)[self.choice]
        return tuple(low + width * u for (low, width), u in zip(region, uniforms, strict=True))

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
            return chosen._output(state[0]), state

        def burns_in(chosen: Map) -> bool:
            """Whether the map is burnt in, so that its first output is never read."""
            return start is None and chosen._settings["burn_in"] > 0 and len(self.maps) > 1

        value, state = self._on_map(begin, self._placed(uniforms, burns_in), burns_in)
        lanes = Lanes(
            value.reshape(shape),
            state,
            jnp.zeros((), jnp.int32),
            key,
            jnp.full_like(state[0], jnp.nan),
        )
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
            return chosen._output(state[0]), state

        value, state = self._on_map(step, lanes.state)
        past = jnp.where((steps & _LONGEST_CYCLE - 1) == 0, state[0], lanes.past)
        return Lanes(value.reshape(lanes.value.shape), state, steps, lanes.key, past)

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
