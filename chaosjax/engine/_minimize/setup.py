"""From the arguments of `minimize` or `Optimizer` to a run that is ready, with nothing compiled."""

from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from chaosjax import _checks, algorithms, maps
from chaosjax._origin import warn
from chaosjax._xla import context, random
from chaosjax._xla.staging import Staged
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.engine import _machine
from chaosjax.engine._run import narrowing, task, tracing
from chaosjax.engine._run.plan import Budget, Plan, plan
from chaosjax.engine._run.script import Inputs
from chaosjax.engine._run.stepper import Given
from chaosjax.maps._diagnostics import warn_if_escaping
from chaosjax.maps._map import Map
from chaosjax.problems import _bounds, _parameters
from chaosjax.problems._host import Host
from chaosjax.problems._problem import Problem


class Setup(NamedTuple):
    problem: Problem
    plan: Plan
    given: Given
    gradient: Staged | None  # to polish with
    polish_evals: Any
    device: Any


def precision(dtype: Any, objective: Any) -> AbstractContextManager[Any]:
    """A host function has float64's digits whatever JAX's setting, so it is given them."""
    ambient, fixed = bool(context.setting("enable_x64")), context.being_compiled()
    if dtype is None:
        return jax.enable_x64(ambient or (isinstance(objective, Host) and not fixed))
    wide = _checks.precision(dtype) == "float64"
    if fixed and wide != ambient:
        raise ValueError(
            "JAX cannot change its precision inside your own jit, scan or grad; instead of giving "
            f"cj.minimize a dtype, call that under `with jax.enable_x64({wide}):`"
        )
    return jax.enable_x64(wide)


def _chosen_map(algorithm: Algorithm, chaos: str | Map | None) -> Map | None:
    given = None if chaos is None else maps.get(chaos)
    if algorithm.default_map is not None:
        return given or maps.get(algorithm.default_map)
    if given is not None:
        warn(f"{algorithm.name} has no chaotic slot, so chaos is ignored; see cj.chaotic")
    return None


def _gradient(problem: Problem) -> Staged:
    if "objective" in task.hosts(problem):
        raise ValueError("polish needs the gradient of a JAX objective, which cj.host cannot give")
    if problem.noisy:
        raise ValueError("polish compares single values, so it cannot be used on a noisy objective")
    try:
        return tracing.traced(problem, "objective", jax.value_and_grad)
    except ValueError as error:
        raise ValueError(
            f"polish needs an objective that JAX can differentiate: {error}"
        ) from error


def setup(
    problem: Problem,
    algorithm: str | Algorithm,
    chaos: str | Map | None,
    budget: Budget,
    seed: Any,
    x0: Any,
    polish: bool = False,
) -> Setup:
    """Call it in the run's precision."""
    algorithm = algorithms.get(algorithm)
    chosen = _chosen_map(algorithm, chaos)
    words = random.seed_words(seed)
    if x0 is not None:
        x0 = _parameters.flat(problem._parameters, "x0", x0)
        x0 = _bounds.as_point("x0", x0, problem.bounds, several=True).astype(random.real_dtype())
    kind, maps_used = task.Kind.of(problem), () if chosen is None else (chosen,)
    planned = partial(plan, algorithm, kind, maps_used, starts=0 if x0 is None else len(x0))
    search, polish_evals = planned(budget), 0
    if _checks.flag("polish", polish):
        polish_evals = 200 + 50 * problem.dim
        if not search.by_iterations:
            spare = search.max_evals - search.script.least_evals
            polish_evals = min(polish_evals, search.max_evals // 10, spare)
            search = planned(Budget(search.max_evals - polish_evals, None))
    device = _machine.devices()[0]
    memory = _machine.device_bytes(device)
    _machine.require_runs(algorithm.name, problem.dim, search.script, memory)
    domain = task.domain(problem)
    functions = tracing.functions(problem, callbacks=context.inside_transformation())
    _machine.require_functions(functions, memory)
    gradient = _gradient(problem) if polish else None
    narrowing.check_data(problem, functions)
    if chosen is not None:
        warn_if_escaping(chosen)

    first, second = random.root_key(words, random.name_word(problem.name), problem.dim, 0)
    inputs = Inputs(jax.tree.leaves(algorithm), domain, np.int32(0), (first, second), x0)
    given = Given(inputs, search.limits(), functions)
    return Setup(problem, search, given, gradient, np.int32(polish_evals), device)
