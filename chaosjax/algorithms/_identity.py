"""Whether an algorithm is built in and unpatched, so that it need be traced only once."""

import inspect
import sys
from collections.abc import Hashable
from dataclasses import fields
from functools import partial
from types import FunctionType, ModuleType

from chaosjax._origin import is_users
from chaosjax.algorithms import _catalogue, operators
from chaosjax.algorithms._protocol import Algorithm, is_leaf
from chaosjax.algorithms._run import Run
from chaosjax.algorithms._wrapper import layers


def _function(member: object) -> object:
    """Unwrap a partial, property, method or callable object, to the Python function behind it."""
    if isinstance(member, partial | property):
        return _function(member.func if isinstance(member, partial) else member.fget)
    member = getattr(member, "__func__", member)
    if isinstance(member, FunctionType | type) or not callable(member):
        return member
    return getattr(member, "__wrapped__", None) or inspect.getattr_static(member, "__call__")


def _members(classes: list[type]) -> list[object]:
    """List what these classes and their modules hold, and the algorithms that they build on."""
    owners = list(dict.fromkeys([*classes, *(sys.modules[cls.__module__] for cls in classes)]))
    for owner in owners:  # it grows as parts are found
        for part in vars(owner).values():
            if isinstance(part, type) and issubclass(part, Algorithm):
                owners += [new for new in (part, sys.modules[part.__module__]) if new not in owners]
            elif isinstance(part, ModuleType) and part.__package__ == _catalogue.__name__:
                owners += [part] * (part not in owners)
    return [member for owner in (*owners, operators, Run) for member in vars(owner).values()]


def built_in_code(algorithm: Algorithm) -> Hashable:
    """Return a built-in algorithm's code as it stands; None if a user wrote or patched any."""
    stack = list(layers(algorithm))
    classes = [cls for layer in stack for cls in type(layer).__mro__[:-1]]
    settings = [getattr(one, f.name) for one in stack for f in fields(one) if not is_leaf(f)]
    if any(map(is_users, [*classes, *filter(callable, settings)])):
        return None
    members = _members(classes)
    functions = [one for one in map(_function, members) if isinstance(one, FunctionType)]
    if any(map(is_users, functions)):
        return None
    values = [member for member in members if type(member) in (int, float, partial)]
    return *(function.__code__ for function in functions), *values
