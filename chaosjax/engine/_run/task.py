"""A problem as the engine takes it: pytrees of its arrays and its functions."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla import fusion, random, recording
from chaosjax._xla.staging import Staged
from chaosjax.problems import _bounds
from chaosjax.problems._callback import HostCall
from chaosjax.problems._family import Member
from chaosjax.problems._host import PROJECTION, Host
from chaosjax.problems._problem import Problem

_LARGEST_BATCH_BYTES = 2**28


class Domain(NamedTuple):
    """The arrays that describe a problem. `target` and `integer` are None where unused."""

    low: Any
    high: Any
    sign: Any  # -1 to maximise; all values inside the engine are minimised
    target: Any
    integer: Any

    def search_box(self) -> tuple[Array, Array]:
        """The box as algorithms see it, where every integer has a cell of the same width."""
        low, high, _, _, integer = self
        if integer is None:
            return low, high
        return (
            jnp.where(integer, jnp.ceil(low) - 0.5, low),
            jnp.where(integer, jnp.floor(high) + 0.5, high),
        )

    def snapped(self, x: Array) -> Array:
        """Points of the search box as the objective sees them."""
        if self.integer is None:
            return x
        low, high, integer = (
            jnp.broadcast_to(v, x.shape) for v in (self.low, self.high, self.integer)
        )
        return jnp.where(integer, jnp.clip(jnp.round(x), jnp.ceil(low), jnp.floor(high)) + 0.0, x)


class Kind(NamedTuple):
    """Problems of one kind differ only in their data and their functions."""

    dim: int
    constrained: bool = False
    targeted: bool = False
    integers: bool = False
    noisy: bool = False
    equalities: bool = False

    @classmethod
    def of(cls, problem: Problem) -> "Kind":
        optional = problem.constraints, problem.target, problem.integrality
        constrained, targeted, integers = (part is not None for part in optional)
        equalities = problem._equalities is not None
        return cls(problem.dim, constrained, targeted, integers, problem.noisy, equalities)

    def domain(self) -> Domain:
        """The shapes of such a problem's arrays."""
        edge, one = (jax.ShapeDtypeStruct(s, random.real_dtype()) for s in ((self.dim,), ()))
        flags = jax.ShapeDtypeStruct((self.dim,), bool) if self.integers else None
        return Domain(edge, edge, one, one if self.targeted else None, flags)


class Batch(NamedTuple):
    """Points to evaluate, a row for each."""

    x: Any
    live: Any
    key: Any = None  # two words for each, if the objective is noisy


class Values(NamedTuple):
    objective: Any
    violation: Any = None  # the total, if there are constraints
    x: Any = None  # the points that were evaluated instead, if there are equalities


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Request:
    """A host function as a hole, which Python fills. So all host functions share their programs."""

    role: str

    def __call__(self, x: Array, live: Array, feasible: Array, key: Array | None) -> Array:
        result = jax.ShapeDtypeStruct(x.shape if self.role == PROJECTION else x.shape[:1], x.dtype)
        operands = jax.tree.leaves((x, live, feasible, key))
        return recording.hole([result], *operands, tag=self.role)[0]


Function = Staged | HostCall | Request


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Functions:
    objective: Function
    constraints: Function | None
    member: Member | None = dataclasses.field(default=None, metadata={"static": True})
    projection: Function | None = None

    def __call__(self, batch: Batch) -> Values:
        moved = None
        if self.projection is not None:
            moved = fusion.pinned(_apply(self.projection, batch._replace(key=None), batch.live))
            batch = batch._replace(x=moved)
        violation = self.violation(batch.x, batch.live)
        feasible = batch.live if violation is None else violation <= 0
        return Values(_apply(self.objective, batch, feasible), violation, moved)

    def violation(self, x: Array, live: Array) -> Array | None:
        return None if self.constraints is None else _apply(self.constraints, Batch(x, live), live)

    @property
    def staged(self) -> dict[str, Staged]:
        both = {"objective": self.objective, "constraints": self.constraints}
        return {role: own for role, own in both.items() if isinstance(own, Staged)}


def _apply(function: Function, batch: Batch, feasible: Array) -> Array:
    if not isinstance(function, Staged):
        return function(batch.x, batch.live, feasible, batch.key)
    operands = jax.tree.leaves((batch.key, batch.x))
    return at_each(function, operands, function.program.largest_array_bytes)[0]


def at_each(function: Callable[..., Any], operands: list[Array], largest_array_bytes: int) -> Any:
    """`vmap`; but a function with large temporaries takes a few points at a time."""
    fitting = max(_LARGEST_BATCH_BYTES // largest_array_bytes, 1)
    if fitting < len(operands[0]):
        return jax.lax.map(lambda row: function(*row), operands, batch_size=fitting)
    return jax.vmap(function)(*operands)


def domain(problem: Problem) -> Domain:
    dtype = random.real_dtype()
    box = _bounds.in_precision(problem.bounds, dtype)
    sign = np.asarray(-1 if problem.maximize else 1, dtype)
    target = None if problem.target is None else (sign * problem.target).astype(dtype)
    return Domain(box[:, 0], box[:, 1], sign, target, problem.integrality)


def hosts(problem: Problem) -> dict[str, Host]:
    both = {"objective": problem.f, "constraints": problem.constraints}
    return {role: function for role, function in both.items() if isinstance(function, Host)}
