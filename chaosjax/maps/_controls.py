"""The two controls: independent draws, either uniform or with a map's own histogram."""

import copy
from collections.abc import Hashable, Sequence
from functools import lru_cache
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla import context, random
from chaosjax.maps._lanes import outputs
from chaosjax.maps._map import Map, State

SHUFFLED = "shuffled:"
_QUANTILES = 4096


class Control(Map):
    """A source of independent draws: uniform, or with the histogram of the map `source`."""

    def __init__(self, source: Map | None = None) -> None:
        name = "uniform" if source is None else SHUFFLED + source.label
        super().__init__(lambda x: x, name=name, start=(0, 1), burn_in=0)
        self.source = source
        self._sources: Sequence[Map] = [] if source is None else [source]
        self._index: Any = 0

    def replace(self, **settings: Any) -> Map:
        if self.source is None and settings:
            raise ValueError(f"uniform has no settings, but was given {', '.join(settings)}")
        return self if self.source is None else Control(self.source.replace(**settings))

    def _identity(self) -> tuple[Any, ...]:
        return (self.source,)

    def _version(self) -> Hashable:
        return None if self.source is None else self.source._version()

    def _kin(self) -> Hashable:
        return self if self.source is None else SHUFFLED

    def _among(self, kin: Sequence[Any], index: Any) -> Map:
        shared = copy.copy(self)
        if len(kin) > 1:
            shared._sources, shared._index = [control.source for control in kin], index
        return shared

    def _seeds(self, uniforms: State) -> State:
        if self.source is None:
            return uniforms[:1]
        tables = [_quantiles(source, source._version()) for source in self._sources]
        table = jnp.asarray(np.concatenate(tables), uniforms[0].dtype)
        position = uniforms[0] * _QUANTILES
        below = jnp.minimum(position.astype(jnp.int32), _QUANTILES - 1)
        place = below + self._index * (_QUANTILES + 1)
        low, high = table[place], table[place + 1]
        return (low + (high - low) * (position - below.astype(table.dtype)),)

    def _advance(self, state: State, count: Array, uniforms: State, past: Array | None) -> State:
        return self._seeds(uniforms)


@lru_cache(maxsize=128)
def _quantiles(source: Map, _version: Hashable) -> np.ndarray:
    """The distribution of a map's outputs, from a million of them."""
    with context.eagerly_in_float64(), source._as_it_is_now():
        sample = np.asarray(outputs(source, 512, (2048,), random.seed_words(0)))
    return np.quantile(sample, np.linspace(0, 1, _QUANTILES + 1))
