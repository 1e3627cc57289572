"""An objective's `args`, split into numbers, which are data, and the rest, which is structure."""

import dataclasses
import operator
import sys
from collections import OrderedDict
from collections.abc import Callable
from types import MethodType
from typing import Any

import jax
import numpy as np

from chaosjax import _checks

_EXACT = 2**24  # float32 holds every whole number below it


def is_array(leaf: Any) -> bool:
    if type(leaf) is np.ndarray or isinstance(leaf, np.generic):
        return leaf.dtype.kind in "biufc"
    return isinstance(leaf, jax.Array)


def is_number(leaf: Any) -> bool:
    plain = type(leaf) in (float, complex) or (type(leaf) is int and abs(leaf) < _EXACT)
    return plain or is_array(leaf)


class ByIdentity:
    """Any object, as part of a cache key. Plain values and bound methods compare as usual."""

    def __init__(self, value: Any) -> None:
        self.value = value
        if isinstance(value, MethodType):
            self._key: Any = id(value.__self__), value.__func__
        else:
            self._key = (type(value), value) if isinstance(value, str | int) else id(value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, ByIdentity) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)


def _ordered(value: Any) -> Any:
    """JAX sorts a plain dict's keys, and the objective may rely on their order."""
    if type(value) is dict:
        return OrderedDict((key, _ordered(item)) for key, item in value.items())
    return type(value)(map(_ordered, value)) if type(value) in (list, tuple) else value


def without_tables(args: Any) -> Any:
    """Pandas's series as arrays, and its tables as dicts of them, for JAX to take as data.

    If there are none, it is the very same object.
    """
    pandas = sys.modules.get("pandas")  # without it there are none
    if pandas and isinstance(args, pandas.Series):
        return args.to_numpy()
    if pandas and isinstance(args, pandas.DataFrame):
        return {name: column.to_numpy() for name, column in args.items()}
    if type(args) not in (dict, list, tuple):
        return args
    items = list(args.values() if type(args) is dict else args)
    plain = list(map(without_tables, items))
    if all(map(operator.is_, plain, items)):
        return args
    return dict(zip(args, plain, strict=True)) if type(args) is dict else type(args)(plain)


@dataclasses.dataclass(frozen=True)
class Arguments:
    tree: Any
    fixed: tuple[ByIdentity | None, ...]  # None where a number goes

    @classmethod
    def split(
        cls, args: tuple[Any, ...], is_data: Callable[[Any], bool], keep_objects: bool = False
    ) -> tuple["Arguments", list[Any]]:
        """With `keep_objects`, a container that holds no tracer stays the very same object."""
        whole = [keep_objects and not _checks.is_traced(arg) for arg in args]
        kept = {id(arg) for arg, keep in zip(args, whole, strict=True) if keep}
        prepared = [arg if keep else _ordered(arg) for arg, keep in zip(args, whole, strict=True)]
        leaves, tree = jax.tree.flatten(prepared, is_leaf=lambda node: id(node) in kept)
        fixed = tuple(None if is_data(leaf) else ByIdentity(leaf) for leaf in leaves)
        return cls(tree, fixed), [leaf for leaf in leaves if is_data(leaf)]

    def join(self, numbers: list[Any]) -> list[Any]:
        supply = iter(numbers)
        return self.tree.unflatten([next(supply) if f is None else f.value for f in self.fixed])
