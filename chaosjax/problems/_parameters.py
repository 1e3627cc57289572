"""Named parameters: nested dicts of numbers and arrays, laid end to end as one point."""

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chaosjax import _checks

Path = tuple[str, ...]


def _leaves(tree: Mapping[Any, Any], path: Path = ()) -> Iterator[tuple[Path, Any]]:
    for name, value in tree.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, (*path, name))
        else:
            yield (*path, name), value


def _shown(path: Path) -> str:
    return repr(".".join(map(str, path)))


def _module(values: Any) -> Any:
    return jnp if _checks.is_traced(values) else np


def _ends(path: Path, pair: Any) -> list[Any]:
    advice = f"bounds of {_shown(path)} must be (low, high), each a number or an array"
    if hasattr(pair, "lb") and hasattr(pair, "ub"):
        pair = pair.lb, pair.ub
    xp = _module(pair)
    try:
        low, high = xp.broadcast_arrays(*(xp.asarray(end, float) for end in pair))
    except (TypeError, ValueError):
        raise ValueError(f"{advice}, not {pair!r}") from None
    like_pairs = not isinstance(pair, tuple) or isinstance(pair[0], tuple)
    if like_pairs and np.shape(pair[0]) == np.shape(pair[1]) == (2,):
        raise ValueError(
            f"{advice}; {pair!r} could also be a pair for each entry, so write "
            "(np.array([low, low]), np.array([high, high]))"
        )
    return [low, high]


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Parameters:
    """The parameters' names and shapes, in the order in which they were given."""

    shapes: tuple[tuple[Path, tuple[int, ...]], ...]

    @classmethod
    def of(cls, bounds: Mapping[Any, Any]) -> tuple["Parameters", Any]:
        """The parameters that some bounds name, and those bounds as a pair for each coordinate."""
        ends = {path: _ends(path, pair) for path, pair in _leaves(bounds)}
        if not ends:
            raise ValueError("bounds must name at least one parameter")
        xp = _module(list(ends.values()))
        box = xp.concatenate([xp.stack(pair, axis=-1).reshape(-1, 2) for pair in ends.values()])
        return cls(tuple((path, pair[0].shape) for path, pair in ends.items())), box

    @property
    def labels(self) -> list[str]:
        """The name of each coordinate."""
        return [
            ".".join(map(str, path)) + (str(list(index)) if index else "")
            for path, shape in self.shapes
            for index in np.ndindex(shape)
        ]

    def named(self, x: Any) -> dict[str, Any]:
        """A point as a dict. Leading axes are kept."""
        tree: dict[str, Any] = {}
        start = 0
        for (*parents, name), shape in self.shapes:
            place = tree
            for parent in parents:
                place = place.setdefault(parent, {})
            end = start + math.prod(shape)
            part = x[..., start:end].reshape((*x.shape[:-1], *shape))
            place[name], start = part[()] if isinstance(part, np.ndarray) else part, end
        return tree

    def bounds(self, box: Any) -> dict[str, Any]:
        def paired(low: Any, high: Any) -> Any:
            if isinstance(low, dict):
                return {name: paired(low[name], high[name]) for name in low}
            return low, high

        return paired(self.named(box[:, 0]), self.named(box[:, 1]))

    def flat(self, what: str, tree: Any, default: Any = None) -> Any:
        """A dict as a point, or as several if its values have a leading axis.

        With a `default`, names may be left out, and one value serves a whole array.
        """
        if not isinstance(tree, Mapping):
            return tree
        given, shapes = dict(_leaves(tree)), dict(self.shapes)
        if stray := [path for path in given if path not in shapes]:
            raise ValueError(f"{what} has {_shown(stray[0])}, which the bounds do not name")
        xp = _module(list(given.values()))
        parts: list[Any] = []
        for path, shape in self.shapes:
            if path not in given and default is None:
                raise ValueError(f"{what} lacks {_shown(path)}, which the bounds name")
            part = xp.asarray(given.get(path, default))
            part = xp.broadcast_to(part, shape) if default is not None and not part.ndim else part
            leading = part.shape[: max(part.ndim - len(shape), 0)]
            if part.shape != (*leading, *shape) or (parts and leading != parts[0].shape[:-1]):
                raise ValueError(
                    f"{_shown(path)} in {what} has shape {part.shape}, but its bounds have {shape}"
                )
            parts.append(part.reshape(*leading, -1))
        return xp.concatenate(parts, axis=-1)


def named(parameters: Parameters | None, x: jax.Array | np.ndarray) -> Any:
    """A point as the user's functions take it."""
    return x if parameters is None else parameters.named(x)


def flat(parameters: Parameters | None, what: str, value: Any, default: Any = None) -> Any:
    if parameters is None:
        return value
    if isinstance(value, list | tuple) and value and isinstance(value[0], Mapping):
        return [parameters.flat(what, one, default) for one in value]
    return parameters.flat(what, value, default)
