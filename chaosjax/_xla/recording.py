"""A traced function with holes, which are filled when it is replayed inside another trace."""

import dataclasses
from collections.abc import Callable, Hashable, Sequence
from contextvars import ContextVar
from typing import Any

import jax

from chaosjax._xla import internals, signatures, tracing
from chaosjax._xla.internals import Jaxpr, Primitive

Filler = Callable[..., Sequence[jax.Array]]

_filler: ContextVar[Filler | None] = ContextVar("filler", default=None)


class _Hole(Primitive):
    multiple_results = True

    def bind(self, *arguments: Any, **parameters: Any) -> Any:
        filler = _filler.get()
        return super().bind(*arguments, **parameters) if filler is None else filler(*arguments)


_hole = _Hole("hole")
_hole.def_abstract_eval(lambda *_, results, tag: [jax.core.ShapedArray(*kind) for kind in results])


def hole(
    results: Sequence[jax.ShapeDtypeStruct], *arguments: jax.Array, tag: str = ""
) -> list[jax.Array]:
    """Leave a hole for arrays of these shapes. Use it at the top level of the recorded function."""
    kinds = tuple((kind.shape, kind.dtype) for kind in results)
    # A filler may itself leave a hole, in the recording that its replay is part of.
    return Primitive.bind(_hole, *arguments, results=kinds, tag=tag)


def is_hole(step: Any) -> bool:
    return step.primitive is _hole


def shape_of(value: Any) -> jax.ShapeDtypeStruct:
    kind = value if isinstance(value, jax.core.ShapedArray) else jax.typeof(value)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


@dataclasses.dataclass(frozen=True)
class Recording:
    """A trace with holes, and its constants. Two are equal if they compute the same."""

    closed: Jaxpr = dataclasses.field(compare=False)
    takes: tuple[Any, ...] = dataclasses.field(compare=False)  # pytrees of shapes
    returns: Any = dataclasses.field(compare=False)
    signature: Hashable

    def replay(self, filler: Filler, *arguments: Any) -> list[jax.Array]:
        """Run the steps, with `filler` in place of each hole, and return the result's leaves."""
        filled = []

        def fill(*operands: jax.Array) -> Sequence[jax.Array]:
            filled.append(True)
            return filler(*operands)

        token, closed = _filler.set(fill), self.closed
        try:
            results = jax.core.eval_jaxpr(closed.jaxpr, closed.consts, *jax.tree.leaves(arguments))
        finally:
            _filler.reset(token)
        with internals.relying_on("how eval_jaxpr calls a primitive"):
            internals.expect(len(filled) == sum(map(is_hole, closed.eqns)))
        return results


def record(function: Callable[..., Any], *shapes: Any, author: tracing.Author | None) -> Recording:
    closed, returned = tracing.make_jaxpr(function, *shapes, author=author)
    returns = jax.tree.unflatten(jax.tree.structure(returned), map(shape_of, closed.out_avals))
    signature = tracing.signed(signatures.of_value(closed), closed, author)
    return Recording(closed, shapes, returns, signature)
