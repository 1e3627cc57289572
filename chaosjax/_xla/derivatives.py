"""Results that have no derivative, and say so if one is used."""

from collections.abc import Callable
from functools import partial
from typing import Any, NoReturn

import jax
import jax.numpy as jnp
from jax.interpreters import ad, batching, mlir

from chaosjax._xla.internals import Primitive


def _refuse(*_: Any, message: str, **__: Any) -> NoReturn:
    raise ValueError(message)


def _transpose(cotangent: Any, *tangents: Any, **settings: Any) -> list[None]:
    """Refuse, unless the result is behind `stop_gradient` and so gets no cotangent."""
    return [None] * len(tangents) if isinstance(cotangent, ad.Zero) else _refuse(**settings)


_tangent = Primitive("no_derivative")
_tangent.def_abstract_eval(lambda *_, kind, message: kind)
_tangent.def_impl(_refuse)
mlir.register_lowering(_tangent, _refuse)
batching.fancy_primitive_batchers[_tangent] = _refuse
ad.primitive_transposes[_tangent] = _transpose


def _is_traced_real(leaf: Any) -> bool:
    return isinstance(leaf, jax.core.Tracer) and jnp.issubdtype(leaf.dtype, jnp.inexact)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _tied(message: str, results: list[Any], causes: list[Any]) -> list[Any]:
    return results


@_tied.defjvp
def _(message: str, primals: Any, tangents: Any) -> Any:
    kinds = [jax.typeof(result) for result in primals[0]]
    return primals[0], [_tangent.bind(*tangents[1], kind=kind, message=message) for kind in kinds]


def refused(function: Callable[[Any], Any], argument: Any, message: str) -> Any:
    """Call `function(argument)`, so that its derivative raises a ValueError with this message."""
    causes = list(filter(_is_traced_real, jax.tree.leaves(argument)))
    held = jax.tree.map(lambda a: jax.lax.stop_gradient(a) if _is_traced_real(a) else a, argument)
    leaves, tree = jax.tree.flatten(function(held))
    real = [i for i, leaf in enumerate(leaves) if causes and leaf.dtype.kind == "f"]
    if real:
        tied = dict(zip(real, _tied(message, [leaves[i] for i in real], causes), strict=True))
        leaves = [tied.get(i, leaf) for i, leaf in enumerate(leaves)]
    return jax.tree.unflatten(tree, leaves)
