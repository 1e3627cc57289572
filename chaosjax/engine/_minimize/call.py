"""One problem, one run: pure, so it works under `jax.jit` and `jax.vmap`."""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import get_opaque_trace_state

from chaosjax import _checks, algorithms, maps
from chaosjax._xla import fusion, random
from chaosjax._xla.staging import Staged
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.engine import _machine
from chaosjax.engine._run import loop, task
from chaosjax.engine._run import plan as _plan
from chaosjax.engine._run.ledger import Setting
from chaosjax.maps._diagnostics import warn_if_escaping
from chaosjax.maps._lanes import Source
from chaosjax.maps._map import Map
from chaosjax.problems import _bounds, _host
from chaosjax.problems._problem import Problem

_MESSAGES = (
    "the budget was spent",
    "the target was reached",
    "no feasible point was found",
    "the objective gave no finite value",
)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Solution:
    """What `minimize` found. It is a pytree: under `jax.vmap` every field gains an axis.

    Attributes:
        x: The best point evaluated.
        fun: The objective at `x`; NaN if no value was finite.
        success: Whether `x` is feasible and `fun` is finite.
        status: 0 budget spent, 1 target reached, 2 nothing feasible, 3 no finite value.
        violation: The sum of the constraints' positive values at `x`.
        nfev, nit: Evaluations and iterations.
        history: The best feasible value at 102 checkpoints; infinite until there is one.
        history_evals: The evaluations at each checkpoint. A short run repeats some.
    """

    x: Array
    fun: Array
    success: Array
    status: Array
    violation: Array
    nfev: Array
    nit: Array
    history: Array = dataclasses.field(repr=False)
    history_evals: Array = dataclasses.field(repr=False)

    @property
    def message(self) -> Any:
        """`status` in words."""
        return np.array(_MESSAGES, object)[np.asarray(self.status)]


def _solve(
    algorithm: Algorithm,
    domain: task.Domain,
    functions: task.Functions,
    gradient: Staged | None,
    x0: Array | None,
    seed: Array,
    name: Array,
    chaos: Map | None,
    plan: _plan.Plan,
    polish_evals: int,
    code: str | None,  # only a key of jit's cache
) -> Solution:
    first, second = random.root_key(seed, name, np.uint32(domain.low.size), np.uint32(0))
    source = None if chaos is None else Source((chaos,))
    constrained = functions.constraints is not None
    setting = Setting(domain, functions, constrained, source, (first, second), x0)
    track = loop.search(algorithm, setting, plan)
    if gradient is not None:
        from chaosjax.engine._minimize.polish import polish  # optax is slow to import

        spent = track.ledger.evals if plan.by_iterations else plan.max_evals
        track = polish(track, setting, gradient, functions.violation, spent + polish_evals)
    end = track.outcome(setting)
    return Solution(
        x=end.x,
        fun=end.best,
        success=end.status < loop.STATUSES.index("infeasible"),
        status=end.status,
        violation=end.violation,
        nfev=end.evals,
        nit=end.iterations,
        history=end.curve_best,
        history_evals=end.curve_evals,
    )


@cache
def _compiled(platform: str | None) -> Callable[..., Solution]:
    """JAX takes compiler options on the outermost `jit` only; `platform` is None inside another."""
    options = fusion.compiler_options(platform, own_threads=False)
    static = ("chaos", "plan", "polish_evals", "code")
    return jax.jit(_solve, static_argnames=static, compiler_options=options)


def _inside_transformation() -> bool:
    current = get_opaque_trace_state()
    with jax.core.eval_context():
        return bool(current != get_opaque_trace_state())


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
    hyper-parameters; new values of those do not compile again. `f` is traced on every call, so a
    changed global is seen. `bounds`, `args`, `maximize`, `target`, `integrality` and
    `constraints` are as for `Problem`.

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
    options = {"args": args, "maximize": maximize, "target": target}
    problem = _as_problem(
        f, bounds, options | {"integrality": integrality, "constraints": constraints}
    )
    algorithm = algorithms.get(algorithm)
    chosen = _chosen_map(algorithm, chaos)
    words = random.seed_words(seed)
    start = None if x0 is None else _bounds.as_point("x0", x0, problem.bounds)
    budget = _plan.Budget.checked(max_evals, iterations)
    plan, polish_evals = _plan.plan(algorithm, problem.dim, budget), 0
    if _checks.flag("polish", polish):
        polish_evals = 200 + 50 * problem.dim
        if not plan.by_iterations:
            spare = plan.max_evals - plan.costs.least_evals
            polish_evals = min(polish_evals, plan.max_evals // 10, spare)
            plan = _plan.plan(
                algorithm, problem.dim, _plan.Budget(plan.max_evals - polish_evals, None)
            )
    device = _machine.devices()[0]
    memory = _machine.device_bytes(device)
    _machine.require_runs(algorithm.name, problem.dim, plan.costs, memory)
    domain, functions = task.domain(problem), task.functions(problem)
    _machine.require_functions(functions, memory)
    gradient = _gradient(problem) if polish else None
    if chosen is not None:
        warn_if_escaping(chosen)

    nested = _inside_transformation()
    solve = _compiled(None if nested else device.platform)
    name = random.name_word(problem.name)
    static = chosen, plan, polish_evals, algorithm._code()
    with _host.original_exceptions():
        solution = solve(algorithm, domain, functions, gradient, start, words, name, *static)
        return jax.block_until_ready(solution) if task.on_host(problem) and not nested else solution
