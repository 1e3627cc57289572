"""A problem as the engine takes it: traced afresh, in the precision in force, as a pytree."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla import random
from chaosjax._xla.staging import Staged, stage
from chaosjax.problems import _bounds
from chaosjax.problems._arguments import Arguments, is_array, is_number
from chaosjax.problems._family import Member, member
from chaosjax.problems._host import Host, HostCall, check_returned
from chaosjax.problems._problem import Problem

Function = Staged | HostCall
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

    @classmethod
    def of(cls, problem: Problem) -> "Kind":
        optional = problem.constraints, problem.target, problem.integrality
        return cls(problem.dim, *(part is not None for part in optional))

    def domain(self) -> Domain:
        """The shapes of such a problem's arrays."""
        edge, one = (jax.ShapeDtypeStruct(s, random.real_dtype()) for s in ((self.dim,), ()))
        flags = jax.ShapeDtypeStruct((self.dim,), bool) if self.integers else None
        return Domain(edge, edge, one, one if self.targeted else None, flags)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Functions:
    objective: Function
    constraints: Function | None
    member: Member | None = dataclasses.field(default=None, metadata={"static": True})

    def __call__(self, points: Array, live: Array) -> tuple[Array, Array | None]:
        """The objective's values at a batch of points, and their total violations."""
        values = _apply(self.objective, points, live)
        # Always true. A simulator sees the objective's call end before the constraints' begins.
        follows = jnp.isnan(values) | (values >= -jnp.inf)
        return values, self.violation(points, live & follows)

    def violation(self, points: Array, live: Array) -> Array | None:
        return None if self.constraints is None else _apply(self.constraints, points, live)


def _apply(function: Function, points: Array, live: Array) -> Array:
    if isinstance(function, HostCall):
        return function.batch(points, live)
    return at_each(function, points, function.program.largest_array_bytes)[0]


def at_each(function: Callable[[Array], Any], points: Array, largest_array_bytes: int) -> Any:
    """`vmap`; but a function with large temporaries takes a few points at a time."""
    fitting = max(_LARGEST_BATCH_BYTES // largest_array_bytes, 1)
    if fitting < len(points):
        return jax.lax.map(function, points, batch_size=fitting)
    return jax.vmap(function)(points)


def domain(problem: Problem) -> Domain:
    dtype = random.real_dtype()
    box = _bounds.in_precision(problem.bounds, dtype)
    sign = np.asarray(-1 if problem.maximize else 1, dtype)
    target = None if problem.target is None else (sign * problem.target).astype(dtype)
    return Domain(box[:, 0], box[:, 1], sign, target, problem.integrality)


def _real_array(role: str, returned: Any) -> Array:
    if returned is None or isinstance(returned, str | dict):
        raise ValueError(f"the {role} must return real numbers, not {returned!r}")
    if isinstance(returned, tuple | list):
        returned = jnp.concatenate([_real_array(role, part).ravel() for part in returned])
    if jnp.iscomplexobj(returned):
        raise ValueError(f"the {role} must return real numbers, not complex ones")
    check_returned(role, jnp.result_type(returned))
    return jnp.asarray(returned).astype(random.real_dtype())


def value(returned: Any) -> Array:
    array = _real_array("objective", returned)
    if array.size != 1:
        raise ValueError(f"the objective must return one number, not shape {array.shape}")
    return array.reshape(())


def _violation(returned: Any) -> Array:
    excess = _real_array("constraints", returned)
    return jnp.sum(jnp.where(excess <= 0, 0, excess))  # NaN stays NaN


def traced(problem: Problem, function: Callable[..., Any], role: str) -> Staged:
    """`function(x, *args)` as a program, with the numbers in `args` as its data."""
    point = jax.ShapeDtypeStruct((problem.dim,), random.real_dtype())

    def attempt(is_data: Callable[[Any], bool]) -> Staged:
        arguments, numbers = Arguments.split(problem.args, is_data)
        # As int32, Python's integers would overflow, and 10**-k would be 0.
        numbers = [float(number) if type(number) is int else number for number in numbers]
        call = lambda data, x: function(x, *arguments.join(data))  # noqa: E731
        return stage(call, numbers, point, afresh=not problem._built_in)

    try:
        try:
            return attempt(is_number)
        except (TypeError, IndexError, AttributeError, ValueError, KeyError):
            # A Python number in `args` may set a shape, index something or choose a branch.
            return attempt(is_array)
    except Exception as error:
        if not _needs_host(error):
            raise
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise _untraceable(problem, role, cause) from error


def _untraceable(problem: Problem, role: str, cause: str) -> ValueError:
    return ValueError(
        f"JAX cannot trace the {role} of {problem.name!r} ({cause}). "
        "Write it with jax.numpy, or wrap it in cj.host(f) to run it as ordinary Python"
    )


def _needs_host(error: BaseException | None) -> bool:
    """Whether an error comes of treating a traced array as a NumPy one."""
    if error is None:
        return False
    marks = ("Tracer", "JAX arrays are immutable", "unhashable type", "traced array")
    return (
        isinstance(error, jax.errors.JAXTypeError | jax.errors.JAXIndexError)
        or any(mark in str(error) for mark in marks)
        or _needs_host(error.__cause__)
    )


def functions(problem: Problem) -> Functions:
    def prepared(
        function: Callable[..., Any], role: str, finish: Callable[[Any], Array]
    ) -> Function:
        if isinstance(function, Host):
            return HostCall.of(function, problem.args, role)
        staged = traced(problem, lambda x, *args: finish(function(x, *args)), role)
        catches = getattr(getattr(function, "__code__", None), "co_exceptiontable", b"")
        if catches and not staged.program.reads_point:
            raise _untraceable(problem, role, "it caught an exception and returned a constant")
        return staged

    limits = problem.constraints
    return Functions(
        prepared(problem.f, "objective", value),
        None if limits is None else prepared(limits, "constraints", _violation),
        member(problem.f) if limits is None and not problem.args else None,
    )


def on_host(problem: Problem) -> bool:
    return isinstance(problem.f, Host) or isinstance(problem.constraints, Host)
