"""A traced function with holes, which are filled when it is replayed inside another trace."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import Any

import jax
from jax._src import core

from chaosjax._xla import staging

Filler = Callable[..., Sequence[jax.Array]]

_filler: ContextVar[Filler | None] = ContextVar("filler", default=None)


class _Hole(core.Primitive):
    multiple_results = True

    def bind(self, *arguments: Any, **parameters: Any) -> Any:
        filler = _filler.get()
        return super().bind(*arguments, **parameters) if filler is None else filler(*arguments)


_hole = _Hole("hole")
_hole.def_abstract_eval(lambda *_, results: [jax.core.ShapedArray(*kind) for kind in results])


def hole(results: Sequence[jax.ShapeDtypeStruct], *arguments: jax.Array) -> list[jax.Array]:
    """Arrays that the filler will compute. Use it at the top level of the recorded function."""
    return _hole.bind(*arguments, results=tuple((kind.shape, kind.dtype) for kind in results))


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


def record(function: Callable[..., Any], *shapes: Any, afresh: bool) -> Recording:
    closed, returned = staging.trace(function, *shapes, afresh=afresh)
    returns = jax.tree.unflatten(jax.tree.structure(returned), map(shape_of, closed.out_avals))
    return Recording(closed, shapes, returns, staging.Key(staging.key_of(closed)))
