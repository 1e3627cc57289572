"""The result of `minimize`."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from chaosjax.engine._minimize.exact import exact
from chaosjax.engine._run import loop
from chaosjax.problems._parameters import Parameters, named

_MESSAGES = (
    "the budget was spent",
    "the target was reached",
    "no feasible point was found",
    "the objective gave no finite value",
    "a callback stopped it, or it is still under way",
)
_CUT_SHORT = np.int32(4)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution:
    """What `minimize` found. It is a pytree: under `jax.vmap` every field gains an axis.

    Attributes:
        x: The best point evaluated; a dict if the bounds are one. With status 3 it means nothing.
        fun: The objective at `x`; NaN if that is not finite. If it is noisy, a fresh mean.
        success: Whether `x` is feasible and `fun` is finite.
        status: 0 budget spent, 1 target reached, 2 nothing feasible, 3 no finite value,
            4 stopped by a callback, or still under way.
        violation: The sum of the constraints' positive values at `x`.
        nfev, nit: Evaluations and iterations.
        history: The best feasible value at 102 checkpoints; infinite until there is one.
        history_evals: The evaluations at each checkpoint. A short run repeats some.
    """

    x: Any
    fun: Array
    success: Array
    status: Array
    violation: Array
    nfev: Array
    nit: Array
    history: Array = dataclasses.field(repr=False)
    history_evals: Array = dataclasses.field(repr=False)

    @property
    def message(self) -> Any:
        """`status` in words."""
        return np.array(_MESSAGES, object)[np.asarray(self.status)]


def solution(end: loop.Outcome, cut_short: bool = False) -> Solution:
    return Solution(
        x=end.x,
        fun=end.best,
        success=end.status < loop.STATUSES.index("infeasible"),
        status=end.status + _CUT_SHORT * (end.status == 0) if cut_short else end.status,
        violation=end.violation,
        nfev=end.evals,
        nit=end.iterations,
        history=end.curve_best,
        history_evals=end.curve_evals,
    )


def delivered(found: Solution, parameters: Parameters | None, x64: bool) -> Solution:
    """With `x` by name, and in arrays that keep their digits under the caller's setting `x64`."""
    if isinstance(found.x, jax.core.Tracer):
        return dataclasses.replace(found, x=named(parameters, found.x))

    def array(leaf: Any) -> Any:
        if leaf.dtype == np.float64 and not x64:
            return exact(leaf)
        return leaf if isinstance(leaf, Array) else jax.device_put(leaf)

    arrays = jax.tree.map(array, found)
    if parameters is None:
        return arrays
    return dataclasses.replace(arrays, x=parameters.named(np.asarray(found.x), array))
