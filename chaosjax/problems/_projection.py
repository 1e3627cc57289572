"""Moving a point onto the equality constraints, by Newton's steps of least length.

Unaided, a population that has found a curved equality can hardly move along it: nearly every
step leaves the thin feasible band.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from chaosjax.problems._constraints import EQUALITY_TOLERANCE

_STEPS = 6
_RIDGE = 1e-6  # for equalities that repeat each other, or have no slope
_DIFFERENCE = 1e-7  # of a coordinate's range

Residual = Callable[[Any], Any]


def _step(xp: Any, x: Any, residual: Any, slopes: Any, box: Any, scale: Any) -> Any:
    """Take one Newton step. `scale` is each coordinate's range, or 0 if it may not move."""

    def least(scale: Any) -> Any:
        rows = slopes * scale
        length = xp.sqrt((rows * rows).sum(axis=1))
        length = xp.where(length > 0, length, 1)
        rows = rows / length[:, None]
        square = (rows[:, None] * rows[None]).sum(axis=2) + _RIDGE * xp.eye(len(rows))
        return -scale * (xp.linalg.solve(square, residual / length)[:, None] * rows).sum(axis=0)

    move = least(scale)
    blocked = ((x <= box[:, 0]) & (move < 0)) | ((x >= box[:, 1]) & (move > 0))
    if xp is jnp or blocked.any():
        move = least(xp.where(blocked, 0, scale))
    moved = xp.where(scale > 0, xp.clip(x + move, box[:, 0], box[:, 1]), x)
    return xp.where(xp.isfinite(move).all(), moved, x)


def traced(residual: Residual, x: Any, box: Any, scale: Any) -> Any:
    def step(_: Any, x: Any) -> Any:
        slopes, now = jax.jacfwd(lambda y: (residual(y),) * 2, has_aux=True)(x)
        moved = _step(jnp, x, now, slopes, box, scale).astype(x.dtype)
        return jnp.where(jnp.abs(now).max() > EQUALITY_TOLERANCE, moved, x)

    return jax.lax.fori_loop(0, _STEPS, step, x)


def on_host(residual: Residual, x: np.ndarray, box: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Project a point in NumPy, with slopes from differences towards the middle of the box."""
    for _ in range(_STEPS):
        now = residual(x.copy())
        if not np.abs(now).max() > EQUALITY_TOLERANCE:
            break
        slopes = np.zeros((now.size, x.size))
        for axis in np.flatnonzero(scale):
            near = x.copy()
            near[axis] += np.copysign(_DIFFERENCE * scale[axis], box[axis].mean() - x[axis])
            with np.errstate(all="ignore"):
                slopes[:, axis] = (residual(near) - now) / (near[axis] - x[axis])
        with np.errstate(all="ignore"):
            x = _step(np, x, now, slopes, box, scale)
    return x
