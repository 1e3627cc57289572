"""One run, as a pure function: `init`, then `step` until the budget or the target is reached."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from chaosjax._xla import context, random
from chaosjax._xla.recording import Recording
from chaosjax.algorithms._run import NOISE
from chaosjax.engine._run.ledger import Evaluator, Ledger
from chaosjax.engine._run.plan import CHECKPOINTS, MOST_REPEATS, Limits
from chaosjax.engine._run.script import Inputs, Script, Stage
from chaosjax.engine._run.task import Batch, Domain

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
            best=jnp.where(found & jnp.isfinite(value), domain.sign * value, jnp.nan),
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
    witness: Callable[[Ledger], Any] | None = None  # is shown the ledger before each evaluation

    def run(self, stages: range | None = None, carry: Carry | None = None) -> Carry:
        """All stages from the start; or some of them, from where those before left off."""
        with context.lenient():
            carry = carry or self.start()
            for index in stages or range(len(self.script.stages)):
                stage = self.script.stages[index]
                going, onwards = partial(self.unfinished, stage), partial(self.to_checkpoint, stage)
                carry = self.leave(index, lax.while_loop(going, onwards, carry))
        return carry

    def start(self) -> Carry:
        init = self.script.init
        state, ledger = self._split(init, self._replay(init, self.inputs))
        curve = jnp.zeros(CURVE_LENGTH, jnp.int32), jnp.zeros(CURVE_LENGTH, random.real_dtype())
        track = Track(ledger, jnp.zeros((), jnp.int32), *curve).marked(0)
        return _as_taken(self.script.stages[0], state), track

    def leave(self, index: int, carry: Carry) -> Carry:
        """From the end of a stage to the beginning of the next, if there is one."""
        if (trace := self.script.stages[index].leave) is None:
            return carry
        return _as_taken(self.script.stages[index + 1], self._call(trace, *carry)), carry[1]

    def estimated(self, track: Track) -> Track:
        """The end of a run. If it is noisy, it reports a fresh mean, and no luckier value."""
        if not self.script.noisy:
            return track
        ledger, domain = track.ledger, self.inputs.domain
        x = jnp.tile(domain.snapped(ledger.best.x)[None], (MOST_REPEATS, 1))
        live = jnp.arange(MOST_REPEATS, dtype=jnp.int32) < self.limits.repeats
        key = random.split(random.derive(self.inputs.key, 0, NOISE), MOST_REPEATS)
        with context.lenient():
            ledger = ledger.estimated(domain.sign * self.evaluator(Batch(x, live, key))[0], live)
        curve = jnp.maximum(track.curve_best, ledger.feasible_value)
        return track._replace(ledger=ledger, curve_best=curve).marked(CURVE_LENGTH - 1)

    def _replay(self, trace: Recording, *arguments: Any) -> list[Array]:
        tree: Any = jax.tree.structure(self.script.init.returns[1])

        def fill(*operands: Array) -> list[Array]:
            if self.witness is not None:
                self.witness(tree.unflatten(operands[: tree.num_leaves]))
            return jax.tree.leaves(self.evaluator(Batch(*operands[tree.num_leaves :])))

        return trace.replay(fill, *arguments)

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

    def unfinished(self, stage: Stage, carry: Carry) -> Array:
        track = carry[1]
        going = track.iterations < self.limits.iterations
        if self.script.counted:
            going &= track.ledger.evals <= self.limits.evals - stage.evals
        if self.halt is not None:
            # An index that changes keeps XLA from reading the flag once, before the loop.
            going &= self.halt[track.iterations & 1] == 0
        if stage.leave is not None:
            going &= self._progress(track) < stage.end
        return going & jnp.logical_not(track.ledger.reached(self.inputs.domain.target))

    def _clock(self, carry: Carry) -> Array:
        return jnp.where(self.limits.by_iterations, carry[1].iterations, carry[1].ledger.evals)

    def _step(self, stage: Stage, carry: Carry) -> Carry:
        state, ledger = self._split(stage.step, self._call(stage.step, *carry))
        return state, carry[1]._replace(ledger=ledger, iterations=carry[1].iterations + 1)

    def to_checkpoint(self, stage: Stage, carry: Carry, one_step: bool = False) -> Carry:
        """Step on to the next checkpoint, or just once, and mark the curve."""
        slot = lax.div(self._clock(carry), self.limits.stride) + 1

        def going(now: Carry) -> Array:
            return self.unfinished(stage, now) & (self._clock(now) < slot * self.limits.stride)

        step = partial(self._step, stage)
        with jax.named_scope("iterate"):  # marks this loop in profiles and compiled programs
            state, track = step(carry) if one_step else lax.while_loop(going, step, carry)
        return state, track.marked(jnp.minimum(slot, CHECKPOINTS))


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
