"""The result of `minimize`."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jax import Array

from chaosjax.engine._run import loop

_MESSAGES = (
    "the budget was spent",
    "the target was reached",
    "no feasible point was found",
    "the objective gave no finite value",
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution:
    """What `minimize` found. It is a pytree: under `jax.vmap` every field gains an axis.

    Attributes:
        x: The best point evaluated.
        fun: The objective at `x`; NaN if no value was finite.
        success: Whether `x` is feasible and `fun` is finite.
        status: 0 budget spent, 1 target reached, 2 nothing feasible, 3 no finite value.
        violation: The sum of the constraints' positive values at `x`.
        nfev, nit: Evaluations and iterations.
        history: The best feasible value at 102 checkpoints; infinite until there is one.
        history_evals: The evaluations at each checkpoint. A short run repeats some.
    """

    x: Array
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


def solution(end: loop.Outcome) -> Solution:
    return Solution(
        x=end.x,
        fun=end.best,
        success=end.status < loop.STATUSES.index("infeasible"),
        status=end.status,
        violation=end.violation,
        nfev=end.evals,
        nit=end.iterations,
        history=end.curve_best,
        history_evals=end.curve_evals,
    )
