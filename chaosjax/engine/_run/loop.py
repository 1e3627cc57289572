"""One run, as a pure function: `init`, then `step` until the budget or the target is reached."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from chaosjax._xla import context, random
from chaosjax._xla.recording import Recording
from chaosjax.engine._run.ledger import Evaluator, Ledger
from chaosjax.engine._run.plan import CHECKPOINTS, Limits
from chaosjax.engine._run.script import Inputs, Script, Stage
from chaosjax.engine._run.task import Domain

STATUSES = ("ok", "target", "infeasible", "no_finite_value")
CURVE_LENGTH = CHECKPOINTS + 2  # with the first population, and a last point for the polish

State = list[Array]  # the leaves of an algorithm's state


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

    def outcome(self, domain: Domain) -> Outcome:
        ledger = self.ledger
        value, violation = ledger.breach or (ledger.best.cost, jnp.zeros_like(ledger.best.cost))
        found = jnp.isfinite(ledger.best.cost)
        reached = jnp.asarray(ledger.reached(domain.target), jnp.int32)
        return Outcome(
            x=domain.snapped(ledger.best.x),
            best=jnp.where(found, domain.sign * value, jnp.nan),
            violation=jnp.where(found | (ledger.breach is None), violation, jnp.nan),
            evals=ledger.evals,
            iterations=self.iterations,
            last_improvement=ledger.improved_at,
            status=jnp.where(found, jnp.where(violation > 0, 2, reached), 3),
            curve_evals=self.curve_evals,
            curve_best=domain.sign * self.curve_best,
        )


Carry = tuple[State, Track]


class Search(NamedTuple):
    script: Script
    inputs: Inputs
    limits: Limits
    evaluator: Evaluator
    halt: Array | None = None  # two flags that the host may raise while the program runs

    def run(self, stages: range | None = None, carry: Carry | None = None) -> Carry:
        """All stages from the start; or some of them, from where those before left off."""
        with context.lenient():
            state, track = carry or self._start()
            for index in stages or range(len(self.script.stages)):
                stage = self.script.stages[index]
                state, track = self._run_stage(stage, _as_taken(stage, state), track)
                if stage.leave is not None:
                    state = self._call(stage.leave, state, track)
                    state = _as_taken(self.script.stages[index + 1], state)
        return state, track

    def _start(self) -> Carry:
        init = self.script.init
        state, ledger = self._split(init, self._replay(init, self.inputs))
        curve = jnp.zeros(CURVE_LENGTH, jnp.int32), jnp.zeros(CURVE_LENGTH, random.real_dtype())
        return state, Track(ledger, jnp.zeros((), jnp.int32), *curve).marked(0)

    def _replay(self, trace: Recording, *arguments: Any) -> list[Array]:
        return trace.replay(lambda *batch: jax.tree.leaves(self.evaluator(*batch)), *arguments)

    def _call(self, trace: Recording, state: State, track: Track) -> list[Array]:
        clock = track.ledger, track.iterations + 1, self._progress(track)
        return self._replay(trace, self.inputs._replace(x0=None), state, *clock)

    @staticmethod
    def _split(trace: Recording, leaves: list[Array]) -> tuple[State, Ledger]:
        ledger: Any = jax.tree.structure(trace.returns[1])
        return leaves[: -ledger.num_leaves], ledger.unflatten(leaves[-ledger.num_leaves :])

    def _progress(self, track: Track) -> Array:
        spent = track.iterations
        if self.script.counted:
            evals = jnp.maximum(track.ledger.evals - self.script.first_evals, 0)
            spent = jnp.where(self.limits.by_iterations, spent, evals)
        return spent.astype(random.real_dtype()) * self.limits.pace

    def _unfinished(self, stage: Stage, track: Track) -> Array:
        going = track.iterations < self.limits.iterations
        if self.script.counted:
            going &= track.ledger.evals <= self.limits.evals - stage.evals
        if self.halt is not None:
            # An index that changes keeps XLA from reading the flag once, before the loop.
            going &= self.halt[track.iterations & 1] == 0
        if stage.leave is not None:
            going &= self._progress(track) < stage.end
        return going & jnp.logical_not(track.ledger.reached(self.inputs.domain.target))

    def _run_stage(self, stage: Stage, state: State, track: Track) -> Carry:
        stride = self.limits.stride

        def clock(track: Track) -> Array:
            return jnp.where(self.limits.by_iterations, track.iterations, track.ledger.evals)

        def unfinished(carry: Carry) -> Array:
            return self._unfinished(stage, carry[1])

        def step(carry: Carry) -> Carry:
            state, track = carry
            state, ledger = self._split(stage.step, self._call(stage.step, state, track))
            return state, track._replace(ledger=ledger, iterations=track.iterations + 1)

        def to_checkpoint(carry: Carry) -> Carry:
            slot = lax.div(clock(carry[1]), stride) + 1
            with jax.named_scope("iterate"):  # marks this loop in profiles and compiled programs
                state, track = lax.while_loop(
                    lambda now: unfinished(now) & (clock(now[1]) < slot * stride), step, carry
                )
            return state, track.marked(jnp.minimum(slot, CHECKPOINTS))

        return lax.while_loop(unfinished, to_checkpoint, (state, track))


def _as_taken(stage: Stage, state: State) -> State:
    """Python numbers in a new state take the types that the stage's steps give them."""
    kinds = jax.tree.leaves(stage.step.takes[1])
    return [
        leaf if jax.typeof(leaf).dtype == kind.dtype else jnp.asarray(leaf, kind.dtype)
        for leaf, kind in zip(state, kinds, strict=True)
    ]


def carry_into(stage: Stage) -> Carry:
    """The shapes with which a stage begins."""
    _, state, ledger, count, real = stage.step.takes
    curve: Any = [jax.ShapeDtypeStruct((CURVE_LENGTH,), kind.dtype) for kind in (count, real)]
    return jax.tree.leaves(state), Track(ledger, count, *curve)
