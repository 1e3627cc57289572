"""Bounds in SciPy's forms, checked coordinate by coordinate."""

import math
from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chaosjax import _checks

_FORM = "one (low, high) pair per coordinate"


def _pair(index: int | str, pair: Any) -> tuple[float, float]:
    try:
        low, high = map(float, () if isinstance(pair, str) else pair)
    except (TypeError, ValueError):
        raise ValueError(f"bounds must be {_FORM}, but coordinate {index} has {pair!r}") from None
    if not (math.isfinite(low) and math.isfinite(high)):
        raise ValueError(f"bounds of coordinate {index} must be finite, not ({low}, {high})")
    if not math.isfinite(high - low):
        raise ValueError(f"bounds of coordinate {index} are so far apart that the width overflows")
    if low > high:
        raise ValueError(f"bounds of coordinate {index} are reversed: {low} is above {high}")
    return low, high


def as_box(bounds: Any, labels: list[str] | None = None) -> Any:
    """An array of shape (dim, 2). Of traced bounds, only the shape can be checked."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.stack(np.broadcast_arrays(np.atleast_1d(bounds.lb), bounds.ub), axis=1)
    if isinstance(bounds, Iterable) and not isinstance(bounds, np.ndarray | jax.Array):
        bounds = list(bounds)
    if _checks.is_traced(bounds):
        box = jnp.asarray(bounds, float)
        if box.ndim != 2 or box.shape[1] != 2:
            raise ValueError(f"bounds must be {_FORM}, not of shape {box.shape}")
        return box
    if isinstance(bounds, np.ndarray | jax.Array):
        bounds = bounds.tolist()
    try:
        pairs = list(bounds)
    except TypeError:
        pairs = []
    if not pairs:
        raise ValueError(f"bounds must be {_FORM}, not {bounds!r}")
    checked = np.array([_pair(labels[i] if labels else i, pair) for i, pair in enumerate(pairs)])
    checked.flags.writeable = False
    return checked


def in_precision(box: Any, dtype: np.dtype) -> Any:
    """The box in `dtype`, rounded inwards so that no point falls outside the one given."""
    if _checks.is_traced(box) or dtype == np.float64:
        return box.astype(dtype)
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = box.astype(dtype).T
        too_wide = np.flatnonzero(~np.isfinite(high - low))
    if too_wide.size:
        raise ValueError(f"bounds of coordinate {too_wide[0]} are too large for {dtype}")
    inner_low = np.where(low < box[:, 0], np.nextafter(low, np.inf), low)
    inner_high = np.where(high > box[:, 1], np.nextafter(high, -np.inf), high)
    fixed = box[:, 0] == box[:, 1]
    for index in np.flatnonzero(~fixed & (inner_low >= inner_high)):
        raise ValueError(
            f"bounds of coordinate {index} are too close together for {dtype}; give dtype='float64'"
        )
    return np.stack([np.where(fixed, low, inner_low), np.where(fixed, low, inner_high)], axis=1)


def as_point(name: str, point: Any, box: Any, several: bool = False) -> Any:
    """A point that must lie in the box; or, if `several`, any number of them as rows."""
    try:
        x = jnp.asarray(point, float) if _checks.is_traced(point) else np.array(point, float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be {len(box)} numbers, not {point!r}") from None
    if x.shape[-1:] != (len(box),) or x.ndim > 1 + several or not x.size:
        rows = f", or (n, {len(box)})" if several else ""
        raise ValueError(
            f"{name} must have shape ({len(box)},) like the bounds{rows}, not {x.shape}"
        )
    if not _checks.is_traced((x, box)):
        inside = np.clip(x, box[:, 0], box[:, 1])
        with np.errstate(over="ignore"):  # a result in float32 may have been rounded outwards
            outside = (x != inside) & ((x != inside.astype(np.float32)) | np.isinf(x))
        for place in np.argwhere(outside):
            low, high = box[place[-1]]
            raise ValueError(
                f"{name} is {x[tuple(place)]} at coordinate {place[-1]}, outside ({low}, {high})"
            )
        x = inside
    return x.reshape(-1, len(box)) if several else x


def as_integrality(integrality: Any, box: Any) -> np.ndarray | None:
    """A flag for each coordinate, or None if none is set."""
    flags = np.asarray(False if integrality is None else integrality)
    if flags.shape not in ((), (len(box),)) or not np.isin(flags, (0, 1)).all():
        raise ValueError(f"integrality must be {len(box)} flags or one, not {integrality!r}")
    flags = np.broadcast_to(flags.astype(bool), len(box))
    if not _checks.is_traced(box):
        for index in np.flatnonzero(flags & (np.ceil(box[:, 0]) > np.floor(box[:, 1]))):
            low, high = box[index]
            raise ValueError(f"coordinate {index} is an integer, but ({low}, {high}) holds none")
    return flags if flags.any() else None
