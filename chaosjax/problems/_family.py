"""Built-in functions that share their parts, so that a program of many holds each part once."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

# `family(numbers, index, x)` is function `numbers[index]` at one point; `index` is traced.
Family = Callable[[tuple[int, ...], Array, Array], Array]


class Member(NamedTuple):
    family: Family
    number: int


_members: dict[int, tuple[Callable[..., Any], Member]] = {}


def enrol(function: Callable[..., Any], family: Family, number: int) -> Callable[..., Any]:
    _members[id(function)] = function, Member(family, number)  # holding it keeps its id unique
    return function


def member(function: Callable[..., Any]) -> Member | None:
    return _members.get(id(function), (None, None))[1]
