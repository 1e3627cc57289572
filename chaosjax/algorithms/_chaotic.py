"""Any algorithm, with a hyper-parameter or its first population drawn from a map."""

import dataclasses
import warnings
from typing import Any

import jax.numpy as jnp
from jax import Array

from chaosjax import _checks, _names
from chaosjax.algorithms._protocol import Algorithm, is_leaf, number, option
from chaosjax.algorithms._run import Run
from chaosjax.algorithms._wrapper import Wrapper, layers
from chaosjax.maps._lanes import Lanes


class Chaotic(Wrapper):
    parameter: str | None = None
    low: float | None = number(None)
    high: float | None = number(None)
    start: bool = option(False)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    @property
    def default_map(self) -> str:  # type: ignore[override]
        return self.base.default_map or "logistic"

    def _driven(self, orbit: Lanes) -> Algorithm:
        if self.parameter is None or self.low is None or self.high is None:
            return self.base
        if _driven_field(self.base, self.parameter).metadata.get("whole"):
            steps = jnp.floor((self.high - self.low + 1) * orbit.value)
            return _with(self.base, self.parameter, jnp.minimum(self.low + steps, self.high))
        return _with(self.base, self.parameter, self.low + (self.high - self.low) * orbit.value)

    def init(self, run: Run) -> Any:
        def start(count: int, chaos: Array | None = None) -> Array:
            return run.start(count, run.trajectory(run.lanes(run.dim), count))

        orbit = run.lanes()
        done_inside = any(isinstance(inner, Chaotic) and inner.start for inner in layers(self.base))
        seen = run.replace(start=start) if self.start and not done_inside else run
        return self._driven(orbit).init(seen), orbit

    def step(self, state: Any, run: Run) -> Any:
        orbit = run.advance(state[1])
        return self._driven(orbit).step(state[0], run), orbit

    def _changes(self) -> dict[str, Any]:
        changes, own = (
            self.base._changes(),
            {"chaotic": self.parameter, "low": self.low, "high": self.high},
        )
        suffix = "_" * sum(key.rstrip("_") == "chaotic" for key in changes)
        own = {key + suffix: value for key, value in own.items() if value is not None}
        return changes | own | ({"chaotic_start": True} if self.start else {})

    def plain_form(self) -> Algorithm:
        return self.base


def _own_fields(algorithm: Algorithm) -> dict[str, dataclasses.Field[Any]]:
    fields = () if isinstance(algorithm, Chaotic) else dataclasses.fields(algorithm)
    return {field.name: field for field in fields if not field.metadata.get("nested")}


def _driven_field(algorithm: Algorithm, parameter: str) -> dataclasses.Field[Any]:
    """Of several layers with a parameter of this name, the outermost one's."""
    fields = {k: v for layer in layers(algorithm)[::-1] for k, v in _own_fields(layer).items()}
    field = fields[_names.lookup(f"{algorithm.name} parameter", parameter, fields)]
    if not is_leaf(field):
        numeric = ", ".join(name for name, other in fields.items() if is_leaf(other))
        raise ValueError(
            f"{field.name} fixes the shape or structure of {algorithm.name}, so a map cannot "
            f"drive it; choose from: {numeric or 'none'}"
        )
    return field


def _with(algorithm: Algorithm, parameter: str, value: Any) -> Algorithm:
    if isinstance(algorithm, Wrapper) and parameter not in _own_fields(algorithm):
        return algorithm.replace(base=_with(algorithm.base, parameter, value))
    return algorithm.replace(**{parameter: value})


def drive(base: Algorithm, parameter: str | None, low: Any, high: Any, start: bool) -> Algorithm:
    if parameter is None:
        if not start or low is not None or high is not None:
            raise ValueError("name a parameter for the map to drive, or give start=True alone")
        return Chaotic(base=base, start=start)
    parameter = _driven_field(base, parameter).name
    if low is None or high is None:
        raise ValueError(f"give low and high, the range in which the map moves {parameter}")
    for limit in (low, high):
        _with(base, parameter, limit)  # the algorithm's own checks apply to both ends
    if not _checks.is_traced((low, high)) and low > high:
        raise ValueError(f"the range of {parameter} is reversed: {low} is above {high}")
    if not _driven_field(base, parameter).metadata.get("each_step", True):
        warnings.warn(
            f"{base.name} reads {parameter} at most when it starts, so the map will not vary it "
            "from one iteration to the next",
            stacklevel=3,
        )
    return Chaotic(base=base, parameter=parameter, low=low, high=high, start=start)
