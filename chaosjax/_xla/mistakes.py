"""Finding the mistakes in a user's code that tracing would hide."""

import hashlib
import math
import pickle
import random
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import numpy as np

from chaosjax._origin import warn
from chaosjax._xla import inspection, internals, signatures
from chaosjax._xla.internals import Jaxpr, Literal

_MOST_FOLDED = 2**20  # numbers in an index
_TRIALS = 6
_repeatable: deque[bytes] = deque(maxlen=1024)  # digests of traces that came out the same twice


class Author(NamedTuple):
    """Says that traced code is the user's, for the messages about it."""

    what: str
    how_to_draw: str


class StrayIndexError(IndexError, ValueError):
    """An index out of bounds: an IndexError as in NumPy, and a ValueError as all our refusals."""


def _digest(jaxpr: Jaxpr) -> bytes:
    """Digest the operations and constants, and nothing that tracing makes anew."""
    found: list[object] = [step.primitive.name for step in inspection.steps(jaxpr)]
    found += map(signatures.of_array, inspection.constants(jaxpr))
    return hashlib.sha256(repr(found).encode()).digest()


def _generators() -> bytes:
    return pickle.dumps((random.getstate(), np.random.get_state(legacy=False)))


def _draws(retrace: Callable[[], Jaxpr]) -> bool:
    """Whether tracing moves the global generators. Other threads would move them in pauses too."""
    for _ in range(_TRIALS):
        before, began = _generators(), time.perf_counter()
        retrace()
        if (after := _generators()) == before:
            return False
        time.sleep(time.perf_counter() - began)
        if _generators() != after:
            return False
    return True


def check_draws(author: Author, jaxpr: Jaxpr, retrace: Callable[[], Jaxpr]) -> None:
    """Report Python's and NumPy's random numbers, which a trace would freeze."""
    if (first := _digest(jaxpr)) in _repeatable:
        return
    before, second = _generators(), _digest(retrace())
    once = f"JAX runs its Python only once, so each would stay the same; {author.how_to_draw}"
    # A first call may fill a cache, so only two later ones that differ are proof.
    if second != first and _digest(retrace()) != second:
        raise ValueError(
            f"{author.what} uses other numbers on each call, such as NumPy's or Python's random "
            f"ones. {once}"
        )
    if _generators() != before and _draws(retrace):  # two draws of a coin may agree
        warn(f"{author.what} seems to draw NumPy's or Python's random numbers. {once}")
    else:
        _repeatable.append(first)


def _broadcast(a: np.ndarray, shape: Any, broadcast_dimensions: Any, **_: Any) -> np.ndarray:
    sizes = dict(zip(broadcast_dimensions, a.shape, strict=True))
    return np.broadcast_to(a.reshape([sizes.get(axis, 1) for axis in range(len(shape))]), shape)


# Operations on integers, in NumPy's float64: JAX's own would compile each, and wrap round.
_FOLDS: dict[str, Callable[..., Any]] = {
    "add": lambda a, b, **_: a + b,
    "sub": lambda a, b, **_: a - b,
    "mul": lambda a, b, **_: a * b,
    "square": lambda a: a * a,
    "integer_pow": lambda a, y: a**y,
    "reduce_sum": lambda a, axes, **_: a.sum(axis=tuple(axes)),
    "lt": lambda a, b, **_: a < b,
    "select_n": lambda which, *cases: np.choose(which.astype(int), cases),
    "convert_element_type": lambda a, new_dtype, **_: (
        a != 0 if new_dtype.kind == "b" else np.trunc(a)
    ),
    "device_put": lambda a, **_: a,
    "stage": lambda a: a,
    "broadcast_in_dim": _broadcast,
    "concatenate": lambda *parts, dimension: np.concatenate(parts, dimension),
    "iota": lambda shape, dimension, **_: np.indices(shape)[dimension],
}


class _Stray(NamedTuple):
    """Stands for a value that comes of an index out of bounds."""

    maybe_masked: bool  # first, so that the least of several is the surest
    position: int
    length: int


_FIXED = object()  # stands for a value that is not worked out, but does not depend on the point
# Steps that may leave out part of an operand: always, or by another operand that is fixed.
_PICKING = ("slice", "split", "dynamic_slice", "dynamic_update_slice", "gather", "scatter")
_MASKING = ("mul", "and", "or", "dot_general", "cond", "scan", "while")


def _names_mode(step: Any) -> bool:
    """Whether the calling function passes a `mode`. A trace shows "drop" as it does the default."""
    codes = step.source_info.traceback.raw_frames()[0]
    caller = next(code for code in codes if "/jax/_src/" not in code.co_filename.replace("\\", "/"))
    return any(isinstance(names, tuple) and "mode" in names for names in caller.co_consts)


def _strays(step: Any, values: list[Any]) -> Iterator[_Stray]:
    """Yield the known indices out of bounds with which a step picks single entries."""
    name, settings = step.primitive.name, step.params
    picks: list[tuple[Any, int]] = []
    if name == "dynamic_slice":
        picks = [(values[1 + i], i) for i, size in enumerate(settings["slice_sizes"]) if size == 1]
    elif name.startswith(("gather", "scatter")) and isinstance(index := values[1], np.ndarray):
        # Other modes are asked for on purpose; so is dropping some of many updates.
        layout, axes = settings["dimension_numbers"], list[int]()
        if name == "gather" and settings["mode"].name == "PROMISE_IN_BOUNDS":
            axes = layout.start_index_map
        elif name != "gather" and index.ndim == 1 and not _names_mode(step):
            axes = layout.scatter_dims_to_operand_dims
        picks = [(index[..., column], axis) for column, axis in enumerate(axes)]
    for index, axis in picks:
        length = step.invars[0].aval.shape[axis]
        if isinstance(index, np.ndarray) and (bad := index[(index < 0) | (index >= length)]).size:
            yield _Stray(False, int(bad[0]) - length * bool(bad[0] < 0), length)


def _is_index(variable: Any) -> bool:
    kind = getattr(getattr(variable.aval, "dtype", None), "kind", None)
    return kind in ("i", "b") and math.prod(variable.aval.shape) <= _MOST_FOLDED


def _results(closed: Jaxpr, given: list[Any], overflows: list[float]) -> list[Any]:
    """Work out what is known of a jaxpr's results: an array, a `_Stray`, `_FIXED`, or None."""
    jaxpr, known = signatures.bare(closed), {}
    for variable, value in (
        *zip(jaxpr.constvars, getattr(closed, "consts", ()), strict=False),
        *zip(jaxpr.invars, given, strict=False),
    ):
        if value is None or value is _FIXED or isinstance(value, _Stray):
            known[variable] = value
        elif not isinstance(value, jax.core.Tracer | jax.ShapeDtypeStruct):
            known[variable] = np.asarray(value) if _is_index(variable) else _FIXED

    def read(atoms: list[Any]) -> list[Any]:
        return [np.asarray(a.val) if isinstance(a, Literal) else known.get(a) for a in atoms]

    for step in jaxpr.eqns:
        name, values = step.primitive.name, read(step.invars)
        arrays = [value for value in values if isinstance(value, np.ndarray)]
        if name == "jit":
            results = _results(step.params["jaxpr"], values, overflows)
        elif name in _FOLDS and len(arrays) == len(values) and _is_index(step.outvars[0]):
            folded = np.asarray(_FOLDS[name](*(a.astype(float) for a in arrays), **step.params))
            if step.outvars[0].aval.dtype == np.int32:
                overflows.extend(np.abs(folded[(folded >= 2**31) | (folded < -(2**31))])[:1])
            results = [folded]
        else:
            inner = (_results(part, [], overflows) for part in inspection.inner_jaxprs(step))
            sources = [*values, *(result for part in inner for result in part)]
            strays = [value for value in sources if isinstance(value, _Stray)]
            fixed = [value is not None and not isinstance(value, _Stray) for value in values]
            scales = name == "mul" and arrays and arrays[0].all()
            if name in ("select_n", "cond") and fixed[0]:  # a guard against the stray index
                strays = []
            elif name in _PICKING or (name in _MASKING and any(fixed) and not scales):
                strays = [stray._replace(maybe_masked=True) for stray in strays]
            strays += _strays(step, values)
            result: Any = _FIXED if all(fixed) and name != "platform_index" else None
            results = [min(strays, default=result)] * len(step.outvars)
        known.update(zip(step.outvars, results, strict=True))
    return read(jaxpr.outvars)


def _fails_as_in_numpy(retrace: Callable[[], Jaxpr]) -> bool:
    """Whether JAX's own check finds a plain `x[i]` out of bounds."""
    try:
        with internals.private("config", "check_static_indices")(True):
            retrace()
    except Exception as error:
        return isinstance(error, IndexError)
    return False


def check_integers(
    author: Author, jaxpr: Jaxpr, given: list[Any], retrace: Callable[[], Jaxpr]
) -> None:
    """Report known integers that overflow, and indices out of bounds that affect the result."""
    overflows: list[float] = []
    strays: list[_Stray] = []
    with suppress(Exception), np.errstate(all="ignore"):  # a trace that it cannot follow passes
        strays = sorted(r for r in _results(jaxpr, given, overflows) if isinstance(r, _Stray))
    if overflows:
        warn(
            f"{author.what} computes integers as large as {max(overflows):.2g}, which wrap round "
            "in 32 bits; make that data floats, or give dtype='float64'"
        )
    if strays:
        message = (
            f"index {strays[0].position} in {author.what} is out of bounds for an axis of length "
            f"{strays[0].length}, where JAX would read the nearest entry or skip the write. "
            "Indices count from 0, and a point has one entry for each pair of bounds"
        )
        if not strays[0].maybe_masked and _fails_as_in_numpy(retrace):
            raise StrayIndexError(message)
        warn(message)
