"""One run, as a pure function: `init`, then `step` until the budget or the target is reached."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from chaosjax._xla import random
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.engine._run.ledger import Ledger, LedgerRun, Setting
from chaosjax.engine._run.plan import Plan
from chaosjax.engine._run.task import lenient_promotion

STATUSES = ("ok", "target", "infeasible", "no_finite_value")
_CHECKPOINTS = 100
CURVE_LENGTH = _CHECKPOINTS + 2  # with the first population, and a last point for the polish


class Outcome(NamedTuple):
    """The end of a run, in the user's sign. A curve is padded with its last point."""

    x: Any
    best: Any
    violation: Any
    evals: Any
    iterations: Any
    last_improvement: Any
    status: Any
    curve_evals: Any
    curve_best: Any


class Track(NamedTuple):
    """A run's record so far."""

    ledger: Ledger
    iterations: Array
    curve_evals: Array
    curve_best: Array

    def marked(self, slot: Any) -> "Track":
        """With the present state as checkpoint `slot`, and as every later one for now."""
        later = jnp.arange(CURVE_LENGTH, dtype=jnp.int32) >= slot
        return self._replace(
            curve_evals=jnp.where(later, self.ledger.evals, self.curve_evals),
            curve_best=jnp.where(later, self.ledger.feasible_value, self.curve_best),
        )

    def outcome(self, setting: Setting) -> Outcome:
        ledger, domain = self.ledger, setting.domain
        value, violation = ledger.breach or (ledger.best.cost, jnp.zeros_like(ledger.best.cost))
        found = jnp.isfinite(ledger.best.cost)
        reached = jnp.asarray(ledger.reached(domain.target), jnp.int32)
        return Outcome(
            x=setting.snapped(ledger.best.x),
            best=jnp.where(found, domain.sign * value, jnp.nan),
            violation=jnp.where(found | (ledger.breach is None), violation, jnp.nan),
            evals=ledger.evals,
            iterations=self.iterations,
            last_improvement=ledger.improved_at,
            status=jnp.where(found, jnp.where(violation > 0, 2, reached), 3),
            curve_evals=self.curve_evals,
            curve_best=domain.sign * self.curve_best,
        )


def _progress(track: Track, plan: Plan) -> Array:
    spent, total = track.iterations, plan.iterations
    if total is None:
        first = plan.costs.first_evals
        spent, total = jnp.maximum(track.ledger.evals - first, 0), plan.max_evals - first
    return spent.astype(random.real_dtype()) / max(total, 1)


def _run_stage(
    algorithm: Algorithm, setting: Setting, plan: Plan, stage: int, state: Any, track: Track
) -> tuple[Any, Track]:
    end = algorithm._stage_ends(setting.domain.low.size)[stage]
    total = plan.iterations if plan.by_iterations else plan.max_evals
    stride = max(-(-(total or 0) // _CHECKPOINTS), 1)

    def clock(track: Track) -> Array:
        return track.iterations if plan.by_iterations else track.ledger.evals

    def unfinished(carry: tuple[Any, Track]) -> Array:
        track = carry[1]
        # With masks a step may be charged nothing, so iterations are always limited too.
        going = track.iterations < (plan.max_evals if plan.iterations is None else plan.iterations)
        if plan.iterations is None:
            going &= track.ledger.evals <= plan.max_evals - plan.costs.step_evals[stage]
        if setting.halt is not None:
            # An index that changes keeps XLA from reading the flag once, before the loop.
            going &= setting.halt[track.iterations & 1] == 0
        if end < 1:
            going &= _progress(track, plan) < end
        return going & jnp.logical_not(track.ledger.reached(setting.domain.target))

    def step(carry: tuple[Any, Track]) -> tuple[Any, Track]:
        state, track = carry
        run = LedgerRun(setting, track.ledger, track.iterations + 1, _progress(track, plan))
        state = algorithm.step(state, run)
        return state, track._replace(ledger=run.ledger, iterations=track.iterations + 1)

    def to_checkpoint(carry: tuple[Any, Track]) -> tuple[Any, Track]:
        slot = clock(carry[1]) // stride + 1
        with jax.named_scope("iterate"):  # marks this loop in profiles and compiled programs
            state, track = lax.while_loop(
                lambda now: unfinished(now) & (clock(now[1]) < slot * stride), step, carry
            )
        return state, track.marked(jnp.minimum(slot, _CHECKPOINTS))

    return lax.while_loop(unfinished, to_checkpoint, (state, track))


def search(algorithm: Algorithm, setting: Setting, plan: Plan) -> Track:
    dtype, dim = random.real_dtype(), setting.domain.low.size
    zero = jnp.zeros((), jnp.int32)
    algorithm = algorithm._sized(dim, None if plan.by_iterations else plan.max_evals)
    with lenient_promotion():
        run = LedgerRun(setting, Ledger.empty(setting), zero, jnp.zeros((), dtype))
        state = algorithm.init(run)
        curve = jnp.zeros(CURVE_LENGTH, jnp.int32), jnp.zeros(CURVE_LENGTH, dtype)
        track = Track(run.ledger, zero, *curve).marked(0)
        for stage in range(0 if plan.iterations == 0 else len(plan.costs.step_evals)):
            state = algorithm._enter_stage(state, stage, dim)
            state, track = _run_stage(
                algorithm, setting._replace(x0=None), plan, stage, state, track
            )
    return track
