"""One run driven from Python, which then calls host functions itself and can look at each step.

A run is a generator. It yields a `Hole` for each batch that a host function must evaluate, and is
sent the values; and it yields None after each iteration, or each checkpoint.
"""

import dataclasses
from collections.abc import Callable, Generator, Hashable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import numpy as np

from chaosjax._xla import compiler, context, pieces, random, recording
from chaosjax._xla.pieces import Hole
from chaosjax.engine._run import loop, task, tracing
from chaosjax.engine._run.ledger import Ledger
from chaosjax.engine._run.loop import Carry, Outcome, Track
from chaosjax.engine._run.plan import Limits
from chaosjax.engine._run.script import Inputs, Script
from chaosjax.engine._run.task import Functions
from chaosjax.problems._host import PROJECTION, Caller, Host
from chaosjax.problems._problem import Problem

Steps = Generator[Hole | None, Any, Any]
Phase = tuple[Callable[..., Any], Hashable]  # it is called with its static value, `Given`, and more

_SMALL_OBJECTIVE_BYTES, _SMALL_STEP_BYTES = 2**9, 2**16
_LEDGER = "ledger"


class Given(NamedTuple):
    """All the arrays of one run."""

    inputs: Inputs
    limits: Limits
    functions: Functions


def options(script: Script, functions: Functions, device: Any) -> dict[str, Any]:
    """For one run. They ignore the budget, so that a new one compiles nothing."""
    programs = [function.program for function in functions.staged.values()]
    light = all(p.largest_array_bytes <= _SMALL_OBJECTIVE_BYTES and not p.loops for p in programs)
    small = light and script.largest_array_bytes <= _SMALL_STEP_BYTES
    return compiler.options(device.platform, own_threads=False, small=small)


def _search(script: Script, given: Given) -> loop.Search:
    def witness(ledger: Ledger) -> None:
        recording.hole([], *jax.tree.leaves(ledger), tag=_LEDGER)

    return loop.Search(script, *given, witness=witness if _has_holes(given) else None)


def _has_holes(given: Given) -> bool:
    return any(isinstance(own, task.Request) for own in vars(given.functions).values())


def _enter(part: tuple[Script, int], given: Given, carry: Carry | None) -> tuple[Carry, Any]:
    script, index = part
    search = _search(script, given)
    carry = search.start() if carry is None else search.leave(index - 1, carry)
    return carry, search.unfinished(script.stages[index], carry)


def _advance(part: tuple[Script, int, bool], given: Given, carry: Carry) -> tuple[Carry, Any]:
    script, index, one_step = part
    search, stage = _search(script, given), script.stages[index]
    carry = search.to_checkpoint(stage, carry, one_step)
    return carry, search.unfinished(stage, carry)


def _estimate(script: Script, given: Given, track: Track) -> Track:
    return _search(script, given).estimated(track)


def _outcome(_: None, given: Given, track: Track) -> Outcome:
    return track.marked(loop.CURVE_LENGTH - 1).outcome(given.inputs.domain)


@lru_cache(maxsize=64)
def _recorded(phase: Phase, tree: Any, shapes: Any, _settings: Hashable) -> tuple[Any, list[Any]]:
    function, static = phase
    with context.lenient():
        whole = recording.record(
            lambda *arguments: function(static, *arguments), *tree.unflatten(shapes), author=None
        )
    whole = dataclasses.replace(whole, key=(phase, tree, shapes))  # all that went into it
    return whole, pieces.cut(whole)


class Stepper:
    """The programs for runs with arrays of these shapes. Use it in one precision."""

    def __init__(self, script: Script, given: Given, device: Any, each_step: bool = False) -> None:
        self.script, self._device = script, device
        self._options = options(script, given.functions, device)
        self.one_step = each_step or _has_holes(given)
        self._cuts: dict[Phase, pieces.Cut] = {}
        carries = [loop.carry_into(stage) for stage in script.stages]
        wanted: dict[Phase, Any] = {(_outcome, None): (given, carries[0][1])}
        for index, (before, carry) in enumerate(zip([None, *carries], carries, strict=False)):
            wanted[_advance, (script, index, self.one_step)] = given, carry
            wanted[_enter, (script, index)] = given, before
        self._compile(wanted)

    def _compile(self, wanted: dict[Phase, Any]) -> None:
        found = {}
        for phase, arguments in wanted.items():
            leaves, tree = jax.tree.flatten(arguments)
            shapes = tuple(map(recording.shape_of, leaves))
            found[phase] = _recorded(phase, tree, shapes, context.tracing_settings())
        parts = [part for _, own in found.values() for part in own]
        executables = iter(compiler.executables(pieces.jobs(parts, self._device, self._options)))
        self._cuts |= {phase: pieces.Cut(*own, executables) for phase, own in found.items()}

    def __call__(self, phase: Phase, *arguments: Any) -> Steps:
        if phase not in self._cuts:
            self._compile({phase: arguments})
        return self._cuts[phase](*arguments)


class Stepped:
    """A run in progress.

    Attributes:
        track: Its record so far, with every value that it has been sent.
        stopped: Set it to end the search after this iteration.
    """

    def __init__(self, stepper: Stepper, given: Given) -> None:
        self._stepper, self.given, self.stopped = stepper, jax.device_put(given), False
        self.track: Track = jax.tree.map(
            lambda kind: np.full(kind.shape, np.inf if kind.dtype.kind == "f" else 0, kind.dtype),
            loop.carry_into(stepper.script.stages[0])[1],
        )

    def do(self, phase: Phase, *arguments: Any) -> Steps:
        steps, answer = self._stepper(phase, self.given, *arguments), None
        while True:
            try:
                hole: Any = steps.send(answer)
            except StopIteration as end:
                return end.value
            if hole.tag == _LEDGER:
                tree = jax.tree.structure(self.track.ledger)
                self.track = self.track._replace(ledger=jax.tree.unflatten(tree, hole.operands))
                answer = []
            else:
                answer = [(yield Hole(hole.tag, list(map(np.asarray, hole.operands))))]

    def search(self, yields_start: bool = False) -> Steps:
        script, carry = self._stepper.script, None
        for index in range(len(script.stages)):
            carry, going = yield from self.do((_enter, (script, index)), carry)
            self.track = carry[1]
            if yields_start:
                yield None
            while np.asarray(going) and not self.stopped:
                phase = _advance, (script, index, self._stepper.one_step)
                carry, going = yield from self.do(phase, carry)
                self.track = carry[1]
                yield None
            if self.stopped:
                break
        if script.noisy:
            self.track = yield from self.do((_estimate, script), self.track)

    def outcome(self) -> Outcome:
        """As NumPy arrays."""
        try:
            next(self.do((_outcome, None), self.track))
        except StopIteration as end:
            return jax.tree.map(np.asarray, end.value)
        raise AssertionError("an outcome evaluates nothing")


@contextmanager
def callers(problem: Problem) -> Iterator[dict[str, Caller]]:
    """The problem's host functions by role, in the precision in force."""
    with ExitStack() as stack:
        shared = problem._parameters, np.ptp(problem.bounds, axis=1), random.real_dtype()
        found = {
            role: Caller(own, problem.args, role, *shared)
            for role, own in task.hosts(problem).items()
        }
        if problem._equalities is not None and "constraints" in found:
            project, args = tracing.projection(problem)
            found[PROJECTION] = Caller(Host(project, False), args, PROJECTION, None, *shared[1:])
        yield {role: stack.enter_context(closing(caller)) for role, caller in found.items()}


def served(steps: Steps, hosts: dict[str, Caller], halt: np.ndarray | None = None) -> Steps:
    """`steps`, less the requests that `hosts` can answer."""
    answer = None
    while True:
        try:
            hole = steps.send(answer)
        except StopIteration:
            return
        if hole is not None and hole.tag in hosts:
            answer = hosts[hole.tag](*hole.operands, halt=halt)
        else:
            answer = yield hole
