"""Figures. Each takes Matplotlib axes as `ax`, or makes its own, and returns them."""

from typing import Any

import jax
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from chaosjax import algorithms, maps
from chaosjax.algorithms._observed import Observed
from chaosjax.algorithms._run import Points
from chaosjax.engine._minimize.call import minimize
from chaosjax.engine._run import stepper, task, tracing
from chaosjax.problems._problem import Problem
from chaosjax.results._output.figures import (
    axes,
    boxes,
    convergence,
    critical_difference,
    heatmap,
    plain,
)
from chaosjax.results._output.report import report

__all__ = [
    "bifurcation",
    "boxes",
    "convergence",
    "critical_difference",
    "heatmap",
    "lyapunov",
    "report",
    "swarm",
]

_GRID = 120


def bifurcation(
    chaos: str | maps.Map, parameter: str, values: ArrayLike, *, ax: Axes | None = None
) -> Axes:
    """The states that a map settles on, for each value of a parameter."""
    states, _ = maps.bifurcation(chaos, parameter, values)
    ax = axes(ax, 7, 4)
    where = np.repeat(np.ravel(values), states.shape[1])
    ax.plot(where, states.ravel(), ",", color="black", alpha=0.25, rasterized=True)
    ax.set(xlabel=plain(parameter), ylabel="state", title=plain(maps.get(chaos).label))
    ax.margins(x=0)
    return ax


def lyapunov(
    chaos: str | maps.Map, parameter: str, values: ArrayLike, *, ax: Axes | None = None
) -> Axes:
    """A map's Lyapunov exponent for each value of a parameter. It is chaotic above the line."""
    _, exponents = maps.bifurcation(chaos, parameter, values, steps=2000)
    ax = axes(ax, 7, 3)
    ax.axhline(0, color="grey", linewidth=0.8)
    ax.plot(np.ravel(values), exponents, linewidth=0.9)
    ax.set(xlabel=plain(parameter), ylabel="Lyapunov exponent", title=plain(maps.get(chaos).label))
    ax.margins(x=0)
    return ax


def _evaluated(problem: Problem, algorithm: algorithms.Algorithm, **options: Any) -> np.ndarray:
    """Every point of one run, in order, as rows of iteration, x, y and cost."""
    batches = []

    def keep(live: Any, points: Points, iteration: Any) -> None:
        rows = np.column_stack([np.full(len(live), iteration), points.x, points.cost])
        batches.append(rows[np.asarray(live)])

    def observer(_: Any, *batch: Any) -> None:
        jax.debug.callback(keep, *batch, ordered=True)

    minimize(problem, algorithm=Observed(base=algorithm, observer=observer), **options)
    jax.effects_barrier()
    return np.concatenate(batches)


def _landscape(problem: Problem, ax: Axes) -> None:
    xs, ys = np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in problem.bounds))
    points = np.column_stack([xs.ravel(), ys.ravel()])
    keys = np.zeros((len(points), 2), np.uint32)  # one draw of any noise for the whole picture
    batch = task.Batch(points, np.ones(len(points), bool), keys if problem.noisy else None)
    if "objective" in task.hosts(problem):
        with stepper.callers(problem) as hosts:
            needed = batch.live & (problem.constraints is None)
            heights = hosts["objective"](points, batch.live, needed, batch.key)
    else:
        objective = task.Functions(tracing.traced(problem, "objective"), None)
        heights = np.array(jax.jit(task.Functions.__call__)(objective, batch).objective)
    if not np.isfinite(heights).any():
        return
    # Levels at equal quantiles show the basins, however steep the walls are.
    levels = np.unique(np.quantile(heights[np.isfinite(heights)], np.linspace(0, 1, 16)))
    if len(levels) > 1:
        shades = np.linspace(0.55, 0.98, len(levels) - 1)[:: -1 if problem.maximize else 1]
        ax.contourf(xs, ys, heights.reshape(xs.shape), levels, colors=[f"{s:.3f}" for s in shades])


def swarm(
    problem: Problem,
    algorithm: str | algorithms.Algorithm,
    *,
    chaos: str | maps.Map | None = None,
    iterations: int = 30,
    seed: int = 0,
    ax: Axes | None = None,
) -> Axes:
    """One run on a 2-D landscape: every point by its iteration, and the path of the best."""
    if problem.dim != 2:
        raise ValueError(f"a landscape needs dim=2, but {problem.name} has dim={problem.dim}")
    algorithm = algorithms.get(algorithm)
    with jax.enable_x64(True):
        when, x, y, cost = _evaluated(
            problem, algorithm, chaos=chaos, iterations=iterations, seed=seed
        ).T
        ax = axes(ax, 6.5, 5.2)
        _landscape(problem, ax)
    dots = ax.scatter(x, y, c=when, s=9, cmap="viridis", linewidths=0)
    records = cost < np.minimum.accumulate(np.r_[np.inf, cost[:-1]])
    ax.plot(x[records], y[records], ".-", color="crimson", linewidth=1.2, label="best so far")
    if problem.minimizer is not None:
        ax.plot(*problem.minimizer, "*", color="white", mec="black", markersize=13, label="optimum")
    names = problem._parameters.labels if problem._parameters else ["x[0]", "x[1]"]
    ax.set(xlim=problem.bounds[0], ylim=problem.bounds[1], xlabel=names[0], ylabel=names[1])
    ax.set_title(plain(f"{algorithm.label} on {problem.name}"))
    ax.legend(loc="upper right", fontsize="small")
    ax.figure.colorbar(dots, ax=ax, label="iteration")
    return ax
