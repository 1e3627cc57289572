"""The stepped driver: Python calls each step, so it can call host functions and watch the run.

A step is compiled in pieces, cut wherever a host function is called. A run is a generator, so that
`Optimizer` can leave it waiting at such a hole.
"""

import dataclasses
from collections.abc import Callable, Generator, Hashable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from chaosjax._xla import compiler, context, pieces, random, recording
from chaosjax._xla.pieces import Hole
from chaosjax.engine._run.functions import Functions
from chaosjax.engine._run.inputs import Inputs
from chaosjax.engine._run.ledger import Ledger
from chaosjax.engine._run.outcome import Outcome, Packed, Track
from chaosjax.engine._run.phases import Carry, Phase
from chaosjax.engine._run.plan import Plan
from chaosjax.problems._host import Caller

# It yields None when a phase has begun, the phase after each of its advances, and a `Hole` for
# each batch that none of its callers can evaluate. For that it must be sent the values.
Steps = Generator[Hole | Phase | None, Any, Any]
Callers = dict[str, Caller]  # by role

_LEDGER = "ledger"  # the tag of the hole that shows the ledger to Python


def _show(ledger: Ledger) -> None:
    recording.hole([], *jax.tree.leaves(ledger), tag=_LEDGER)


def _begin(phase: Phase, inputs: Inputs, carry: Carry) -> tuple[Carry, Any]:
    carry = phase.begin(inputs, carry)
    return carry, phase.going(inputs, carry)


def _advance(static: tuple[Phase, bool], inputs: Inputs, carry: Carry) -> tuple[Carry, Any]:
    phase, once = static
    carry = phase.advance(inputs, carry, once)
    return carry, phase.going(inputs, carry)


def _end(_: None, inputs: Inputs, track: Track) -> Packed:
    return Outcome.of(inputs, track).packed()


@lru_cache(maxsize=64)
def _cut(key: tuple[Any, ...], _settings: Hashable) -> tuple[recording.Recording, list[Any]]:
    function, static, on_host, tree, shapes = key

    def call(inputs: Inputs, *rest: Any) -> Any:
        return function(static, inputs._replace(witness=_show if on_host else None), *rest)

    with context.lenient():
        whole = recording.record(call, *tree.unflatten(shapes), author=None)
    whole = dataclasses.replace(whole, signature=key)
    return whole, pieces.cut(whole)


def _fetched(value: Any) -> np.ndarray:
    """Copy an array to NumPy, which would swallow a Ctrl-C if it did the waiting itself."""
    return np.asarray(value.block_until_ready() if isinstance(value, jax.Array) else value)


@contextmanager
def callers(functions: Functions) -> Iterator[Callers]:
    """Open a problem's host functions, in the precision in force."""
    with ExitStack() as stack:
        calls, dtype = functions.on_host.items(), random.real_dtype()
        yield {role: stack.enter_context(call.opened(dtype)) for role, call in calls}


class Stepper:
    """The programs for stepped runs of one plan, with inputs like these. Use it in one precision.

    Args:
        each_step: Return to Python after every step, and not only at the curve's checkpoints.
    """

    def __init__(self, plan: Plan, inputs: Inputs, device: Any, each_step: bool = False) -> None:
        self.plan, self._device, self._options = (
            plan,
            device,
            plan.options(inputs.functions, device),
        )
        self._on_host = bool(inputs.functions.on_host)
        self._once = each_step or self._on_host
        inputs = self.prepared(inputs, np.zeros(2, np.int32))
        cuts = [self._cut(_end, None, inputs, plan.carry_into(0).track)]
        for index, phase in enumerate(plan.phases):
            cuts.append(self._cut(_begin, phase, inputs, plan.carry_into(index)))
            cuts.append(self._cut(_advance, (phase, self._once), inputs, cuts[-1][0].returns[0]))
        self.end, *rest = self._compiled(cuts)
        self.phases = list(zip(plan.phases, rest[::2], rest[1::2], strict=True))

    def prepared(self, inputs: Inputs, halt: Any) -> Inputs:
        """The inputs as the programs take them. Single steps need no halt flags."""
        functions = inputs.functions.with_holes()
        return inputs._replace(functions=functions, halt=None if self._once else halt)

    def program(self, function: Callable[..., Any], inputs: Inputs, *rest: Any) -> pieces.Cut:
        """Compile one more `function(None, inputs, *rest)`, for prepared inputs."""
        return self._compiled([self._cut(function, None, inputs, *rest)])[0]

    def _cut(self, function: Callable[..., Any], static: Hashable, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        key = function, static, self._on_host, tree, tuple(map(recording.shape_of, leaves))
        return _cut(key, context.tracing_settings())

    def _compiled(self, cuts: list[Any]) -> list[pieces.Cut]:
        parts = [part for _, cut in cuts for part in cut]
        executables = iter(compiler.executables(pieces.jobs(parts, self._device, self._options)))
        return [pieces.Cut(whole, cut, executables) for whole, cut in cuts]


class SteppedRun:
    """A run in progress.

    Attributes:
        track: Its record so far, with every value that it has been sent.
        stopped: Set it to end the search after this step.
    """

    def __init__(
        self, stepper: Stepper, inputs: Inputs, hosts: Callers, halt: np.ndarray | None = None
    ) -> None:
        self._stepper, self._hosts, self.stopped = stepper, hosts, False
        self._halt = np.zeros(2, np.int32) if halt is None else halt
        self.inputs = jax.device_put(stepper.prepared(inputs, self._halt), may_alias=True)
        self.track = stepper.plan.carry_into(0).track

    def steps(self) -> Steps:
        carry = Carry(None, self.track)
        for index, (phase, begin, advance) in enumerate(self._stepper.phases):
            if self.stopped and phase.searches:
                continue
            carry, going = yield from self._call(begin, self._stepper.plan.handed_to(index, carry))
            self.track = carry.track
            yield None
            while _fetched(going) and not self.stopped:
                carry, going = yield from self._call(advance, carry)
                self.track = carry.track
                yield phase

    def _call(self, program: pieces.Cut, *arguments: Any) -> Steps:
        """Run a program's pieces, and fill the holes between them."""
        holes, answer = program(self.inputs, *arguments), None
        while not self._halt[0]:
            try:
                tag, operands = holes.send(answer)
            except StopIteration as end:
                return end.value
            if tag == _LEDGER:
                ledger = jax.tree.unflatten(jax.tree.structure(self.track.ledger), operands)
                self.track, answer = self.track._replace(ledger=ledger), []
            elif tag in self._hosts:
                answer = [self._hosts[tag](*map(_fetched, operands), halt=self._halt)]
            else:
                answer = [(yield Hole(tag, list(map(_fetched, operands))))]
        raise CancelledError

    def result_of(self, program: pieces.Cut, *arguments: Any) -> Any:
        """Run a program of the track, all of whose holes this run's callers can fill."""
        try:
            next(self._call(program, self.track, *arguments))
        except StopIteration as end:
            return end.value
        raise AssertionError("a hole was left open")

    def packed(self) -> Packed:
        """The outcome so far, as its two rows."""
        reals, counts = self.result_of(self._stepper.end)
        return _fetched(reals), _fetched(counts)

    def outcome(self) -> Outcome:
        return Outcome.unpacked(*self.packed())
