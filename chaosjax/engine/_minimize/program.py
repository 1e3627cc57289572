"""The XLA program of `minimize`: whole inside a transformation, and otherwise stage by stage."""

from typing import Any

import numpy as np

from chaosjax._xla import calling, compiler, derivatives
from chaosjax._xla.staging import Staged
from chaosjax.engine._minimize.setup import Setup
from chaosjax.engine._minimize.solution import Solution, solution
from chaosjax.engine._run import loop, stepper
from chaosjax.engine._run.script import Script

Arguments = tuple[stepper.Given, Staged | None, Any]  # and the polish's gradient and evaluations

_NO_DERIVATIVE = (
    "the result of cj.minimize has no derivative: a search's steps do not follow the optimum. For "
    "that of the best value, differentiate the objective at jax.lax.stop_gradient(result.x)"
)


def _solve(part: tuple[Script, range], arguments: Arguments, carry: loop.Carry | None) -> Any:
    """Run some stages. The last ends in a `Solution`, and the others in a carry."""
    (script, stages), (given, gradient, polish_evals) = part, arguments
    given = given._replace(inputs=given.inputs._replace(choice=np.int32(0)))
    search = loop.Search(script, *given)
    state, track = search.run(stages, carry)
    if stages.stop < len(script.stages):
        return state, track
    if gradient is not None:
        from chaosjax.engine._minimize.polish import polished  # optax is slow to import

        track = polished(given, gradient, polish_evals, track)
    return solution(search.estimated(track).outcome(given.inputs.domain))


def run(ready: Setup) -> Solution:
    script, device = ready.plan.script, ready.device
    arguments = ready.given, ready.gradient, ready.polish_evals
    if not calling.is_direct(arguments):
        whole = script, range(len(script.stages))
        options = compiler.options(device.platform, own_threads=False)
        return derivatives.refused(
            lambda held: calling.call(_solve, whole, (held, None), device, options),
            arguments,
            _NO_DERIVATIVE,
        )
    # Apart, the stages compile side by side.
    options = stepper.options(script, ready.given.functions, device)
    carries = [None, *map(loop.carry_into, script.stages[1:])]
    jobs = [
        compiler.Job(
            _solve, (script, range(i, i + 1)), (arguments, carry), device, options, committed=False
        )
        for i, carry in enumerate(carries)
    ]
    result = None
    for executable in compiler.executables(jobs):
        result = executable(arguments, result)
    return result  # type: ignore[return-value]
