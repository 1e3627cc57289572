"""One problem, one run: pure, so it works under `jax.jit` and `jax.vmap`."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from chaosjax import _checks, algorithms, maps
from chaosjax._xla import random
from chaosjax._xla.staging import Staged
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.engine import _machine
from chaosjax.engine._minimize import program
from chaosjax.engine._minimize.solution import Solution
from chaosjax.engine._run import task
from chaosjax.engine._run.plan import Budget, plan
from chaosjax.engine._run.script import Inputs
from chaosjax.maps._diagnostics import warn_if_escaping
from chaosjax.maps._map import Map
from chaosjax.problems import _bounds, _host
from chaosjax.problems._problem import Problem


def _as_problem(f: Any, bounds: Any, options: dict[str, Any]) -> Problem:
    if not isinstance(f, Problem):
        return Problem(f, bounds, **options)
    given = {k: v for k, v in options.items() if not (v is None or v is False or _is_empty(v))}
    return f.replace(**given, **({} if bounds is None else {"bounds": bounds}))


def _is_empty(value: Any) -> bool:
    return isinstance(value, tuple) and not value


def _chosen_map(algorithm: Algorithm, chaos: str | Map | None) -> Map | None:
    given = None if chaos is None else maps.get(chaos)
    if algorithm.default_map is not None:
        return given or maps.get(algorithm.default_map)
    if given is not None:
        message = f"{algorithm.name} has no chaotic slot, so chaos is ignored; see cj.chaotic"
        warnings.warn(message, stacklevel=3)
    return None


def _gradient(problem: Problem) -> Staged:
    if isinstance(problem.f, _host.Host):
        raise ValueError("polish needs the gradient of a JAX objective, which cj.host cannot give")
    function = jax.value_and_grad(lambda x, *args: task.value(problem.f(x, *args)))
    try:
        return task.traced(problem, function, "objective")
    except ValueError as error:
        raise ValueError(
            f"polish needs an objective that JAX can differentiate: {error}"
        ) from error


def minimize(
    f: Callable[..., Any] | Problem,
    bounds: Any = None,
    algorithm: str | Algorithm = "lshade",
    *,
    chaos: str | Map | None = None,
    max_evals: int | None = None,
    iterations: int | None = None,
    seed: Any = 0,
    args: tuple[Any, ...] = (),
    x0: Any = None,
    maximize: bool = False,
    target: float | None = None,
    integrality: Any = None,
    constraints: Callable[..., Any] | None = None,
    polish: bool = False,
) -> Solution:
    """Minimise `f(x, *args)` over a box, in JAX's current precision.

    >>> import jax.numpy as jnp
    >>> found = minimize(lambda x: jnp.sum((x - 2) ** 2), [(-5, 5)] * 3)
    >>> bool(jnp.allclose(found.x, 2))
    True

    It can be jitted, and vmapped over `seed`, `args`, `bounds`, `x0`, `target` and an algorithm's
    hyper-parameters; new values of those, or a new budget, do not compile again. `f` is traced on
    every call, so a changed global is seen. `bounds`, `args`, `maximize`, `target`, `integrality`
    and `constraints` are as for `Problem`.

    Args:
        f: An objective for one point, `cj.host(function)`, or a `Problem`.
        algorithm: A name or an instance.
        chaos: The map for an algorithm with a chaotic slot; by default its paper's choice.
        max_evals: The budget; by default 10,000 per dimension.
        iterations: A budget in iterations instead.
        seed: An integer or a JAX key.
        x0: A point to put in the first population.
        polish: Keep up to a tenth of the budget for L-BFGS from the best point.
    """
    given = {"args": args, "maximize": maximize, "target": target}
    problem = _as_problem(
        f, bounds, given | {"integrality": integrality, "constraints": constraints}
    )
    algorithm = algorithms.get(algorithm)
    chosen = _chosen_map(algorithm, chaos)
    words = random.seed_words(seed)
    start = None if x0 is None else _bounds.as_point("x0", x0, problem.bounds)
    budget = Budget.checked(max_evals, iterations)
    kind, maps_used = task.Kind.of(problem), () if chosen is None else (chosen,)
    planned = partial(plan, algorithm, kind, maps_used, has_x0=start is not None)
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
    domain, functions = task.domain(problem), task.functions(problem)
    _machine.require_functions(functions, memory)
    gradient = _gradient(problem) if polish else None
    if chosen is not None:
        warn_if_escaping(chosen)

    first, second = random.root_key(words, random.name_word(problem.name), problem.dim, 0)
    start = None if start is None else start.astype(random.real_dtype())
    inputs = Inputs(jax.tree.leaves(algorithm), domain, None, (first, second), start)
    arguments = program.Arguments(
        inputs, search.limits(), functions, gradient, np.int32(polish_evals)
    )
    with _host.original_exceptions():
        solution = program.run(search.script, arguments, device)
        return jax.block_until_ready(solution) if task.on_host(problem) else solution
