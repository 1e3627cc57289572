"""The compiled driver: each phase is a `while_loop` in an XLA program."""

from collections.abc import Sequence
from functools import partial

from jax import lax

from chaosjax._xla import context
from chaosjax.engine._run.inputs import Inputs
from chaosjax.engine._run.outcome import Outcome, Track
from chaosjax.engine._run.phases import Carry, Phase
from chaosjax.engine._run.plan import Plan


def through(plan: Plan, phases: Sequence[Phase], inputs: Inputs, carry: Carry | None) -> Carry:
    """Run some of a plan's phases, from the start or from where those before left off."""
    with context.lenient():
        carry = carry or Carry(None, Track.empty(plan.algorithm.kind))
        for phase in phases:
            going, advance = partial(phase.going, inputs), partial(phase.advance, inputs)
            carry = lax.while_loop(going, advance, phase.begin(inputs, carry))
    return carry


def run(plan: Plan, inputs: Inputs) -> Outcome:
    """One whole run, as a pure function."""
    return Outcome.of(inputs, through(plan, plan.phases, inputs, None).track)
