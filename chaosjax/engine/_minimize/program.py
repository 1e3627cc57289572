"""The XLA program of `minimize`: whole inside a transformation, and otherwise stage by stage."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from chaosjax._xla import calling, compiler
from chaosjax._xla.staging import Staged
from chaosjax.engine._minimize.solution import Solution, solution
from chaosjax.engine._run import loop
from chaosjax.engine._run.plan import Limits
from chaosjax.engine._run.script import Inputs, Script
from chaosjax.engine._run.task import Functions

_SMALL_OBJECTIVE_BYTES, _SMALL_STEP_BYTES = 2**9, 2**16


class Arguments(NamedTuple):
    inputs: Inputs
    limits: Limits
    functions: Functions
    gradient: Staged | None  # to polish with
    polish_evals: Any


def solve(part: tuple[Script, range], given: Arguments, carry: loop.Carry | None) -> Any:
    """Run some stages. The last ends in a `Solution`, and the others in a carry."""
    (script, stages), (inputs, limits, functions, gradient, polish_evals) = part, given
    search = loop.Search(script, inputs._replace(choice=np.int32(0)), limits, functions)
    state, track = search.run(stages, carry)
    if stages.stop < len(script.stages):
        return state, track
    if gradient is not None:
        from chaosjax.engine._minimize.polish import polish  # optax is slow to import

        spent = jnp.where(limits.by_iterations, track.ledger.evals, limits.evals)
        track = polish(track, inputs.domain, gradient, functions.violation, spent + polish_evals)
    return solution(track.outcome(inputs.domain))


def _is_small(script: Script, functions: Functions) -> bool:
    """Whether a step takes microseconds. It ignores the budget, so a new one compiles nothing."""
    both = functions.objective, functions.constraints
    programs = [function.program for function in both if isinstance(function, Staged)]
    light = all(p.largest_array_bytes <= _SMALL_OBJECTIVE_BYTES and not p.loops for p in programs)
    return light and script.largest_array_bytes <= _SMALL_STEP_BYTES


def run(script: Script, given: Arguments, device: Any) -> Solution:
    if not calling.is_direct(given):
        whole = script, range(len(script.stages))
        options = compiler.options(device.platform, own_threads=False)
        return calling.call(solve, whole, (given, None), device, options)
    # Apart, the stages compile side by side.
    small = _is_small(script, given.functions)
    options = compiler.options(device.platform, own_threads=False, small=small)
    carries = [None, *map(loop.carry_into, script.stages[1:])]
    jobs = [
        compiler.Job(
            solve, (script, range(i, i + 1)), (given, carry), device, options, committed=False
        )
        for i, carry in enumerate(carries)
    ]
    result = None
    for executable in compiler.executables(jobs):
        result = executable(given, result)
    return result  # type: ignore[return-value]
