"""A traced function with holes, which are filled when it is replayed inside another trace."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import Any

import jax
from jax._src import core

from chaosjax._xla import inspection, staging
from chaosjax._xla.keys import Key, key_of

Filler = Callable[..., Sequence[jax.Array]]

_filler: ContextVar[Filler | None] = ContextVar("filler", default=None)


class _Hole(core.Primitive):
    multiple_results = True

    def bind(self, *arguments: Any, **parameters: Any) -> Any:
        filler = _filler.get()
        return super().bind(*arguments, **parameters) if filler is None else filler(*arguments)


_hole = _Hole("hole")
_hole.def_abstract_eval(lambda *_, results, tag: [jax.core.ShapedArray(*kind) for kind in results])


def hole(
    results: Sequence[jax.ShapeDtypeStruct], *arguments: jax.Array, tag: str = ""
) -> list[jax.Array]:
    """Arrays that will be filled in later. Use it at the top level of the recorded function."""
    kinds = tuple((kind.shape, kind.dtype) for kind in results)
    # A filler may itself leave a hole, in the recording that its replay is part of.
    return core.Primitive.bind(_hole, *arguments, results=kinds, tag=tag)


def is_hole(step: Any) -> bool:
    return step.primitive is _hole


def shape_of(value: Any) -> jax.ShapeDtypeStruct:
    kind = value if isinstance(value, jax.core.ShapedArray) else jax.typeof(value)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


@dataclasses.dataclass(frozen=True)
class Recording:
    """Two are equal if they compute the same, whichever Python objects they came from."""

    closed: Any = dataclasses.field(compare=False)
    takes: tuple[Any, ...] = dataclasses.field(compare=False)  # pytrees of shapes
    returns: Any = dataclasses.field(compare=False)
    key: Hashable

    def replay(self, filler: Filler, *arguments: Any) -> list[jax.Array]:
        """The leaves of the result."""
        token = _filler.set(filler)
        try:
            leaves = jax.tree.leaves(arguments)
            return jax.core.eval_jaxpr(self.closed.jaxpr, self.closed.consts, *leaves)
        finally:
            _filler.reset(token)


def record(function: Callable[..., Any], *shapes: Any, author: staging.Author | None) -> Recording:
    closed, returned = staging.trace(function, *shapes, author=author)
    returns = jax.tree.unflatten(jax.tree.structure(returned), map(shape_of, closed.out_avals))
    whole = author is None or inspection.holds_no_foreign_code(closed)
    return Recording(closed, shapes, returns, Key(key_of(closed), whole))
