"""Recognise the annotations that mean a float, however they are spelt."""

import enum
import inspect
import sys
import typing
from types import NoneType, UnionType
from typing import Annotated, Any, Final, ForwardRef, Union

import jax
import jax.numpy as jnp
import numpy as np

# For names that a module imports only under TYPE_CHECKING.
_USUAL_NAMES = vars(typing) | {"typing": typing, "np": np, "numpy": np, "jax": jax, "jnp": jnp}


def visible_names(cls: type) -> dict[str, Any]:
    """The names that a string annotation of `cls` may use. Call it while `cls` is being defined."""
    frame = sys._getframe(1)
    while frame.f_back and frame.f_globals.get("__name__") != cls.__module__:
        frame = frame.f_back
    while frame.f_back and frame.f_code.co_name in ("__init_subclass__", "__new__"):
        frame = frame.f_back
    module = getattr(sys.modules.get(cls.__module__), "__dict__", {})
    fields = inspect.get_annotations(cls)
    aliases = {name: value for name, value in vars(cls).items() if name not in fields}
    return {**_USUAL_NAMES, **module, **frame.f_globals, **frame.f_locals, **aliases}


def _alternatives(annotation: Any, names: dict[str, Any]) -> list[Any]:
    """The types that an annotation allows, with strings, aliases and unions resolved."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if isinstance(annotation, str):
        inner = [eval(annotation, names)]  # as typing.get_type_hints does
    elif isinstance(annotation, ForwardRef):
        inner = [annotation.__forward_arg__]
    elif isinstance(annotation, typing.NewType):
        inner = [annotation.__supertype__]
    elif type(annotation).__name__ == "TypeAliasType":
        inner = [annotation.__value__]
    elif type(origin).__name__ == "TypeAliasType":
        given = dict(zip(origin.__type_params__, arguments, strict=False))
        inner = [given.get(kind, kind) for kind in _alternatives(origin, names)]
    elif origin in (Annotated, Final):
        inner = [arguments[0]]
    elif origin in (Union, UnionType):
        inner = list(arguments)
    else:
        return [origin or annotation]
    return [kind for part in inner for kind in _alternatives(part, names)]


def _is_float_type(kind: Any) -> bool:
    if isinstance(kind, type(jnp.float32)):
        return bool(jnp.issubdtype(kind, jnp.floating))
    is_class = isinstance(kind, type) and not issubclass(kind, enum.Enum)
    return is_class and issubclass(kind, float | np.floating)


def means_float(annotation: Any, names: dict[str, Any]) -> bool:
    """Whether an annotation allows a float, and otherwise only None or a JAX array.

    `int | float` does not count, because its whole numbers may set a shape.
    """
    kinds = [k for k in _alternatives(annotation, names) if k not in (None, NoneType, jax.Array)]
    return bool(kinds) and all(map(_is_float_type, kinds))
