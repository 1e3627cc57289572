"""The default of `minimize`: an evolution strategy, L-SHADE, or the one and then the other."""

import math
from typing import NamedTuple

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._catalogue import restarts
from chaosjax.algorithms._catalogue.lshade import LSHADE, Generation, Reduction
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._run import Points, Run

# L-SHADE's arrays stop shrinking at this width, so `auto` compiles no more shapes than `lshade`.
_NARROW = 80


class Opening(NamedTuple):
    search: restarts.Restarts
    first: Points | None  # the first population, best first, if L-SHADE is to follow


State = Opening | Generation


class Auto(Algorithm):
    """The search that suits the dimension and the budget.

    An evolution strategy with restarts gets all of a budget below 4,000 D, and the first third of
    a larger one. L-SHADE gets the rest, and starts from the first population, so that it is not
    drawn into the strategy's basin. L-SHADE runs alone where the strategy adds little: with
    constraints or integers, on a large budget at D ≤ 2, and on a budget in iterations.

    An iteration of the strategy costs about 4 + 3 ln D evaluations, and twice that from a budget
    of 700 D.
    """

    def init(self, run: Run) -> State:
        if _share(run) == 0:
            return LSHADE().init(run)
        count = min(Reduction.of(None, 18 * run.dim, run).first, run.max_evals or 0)
        first = run.evaluate(run.start(count))
        ranked, guess = ops.best_first(first), Points(first.x[0], first.cost[0])  # x0 comes first
        return Opening(restarts.begun(ranked, guess), ranked if _share(run) < 1 else None)

    def step(self, state: State, run: Run) -> State:
        share = _share(run)
        if isinstance(state, Opening):
            rescaled = run.replace(progress=run.progress / share)
            return state._replace(search=restarts.step(state.search, rescaled, _pairs(run)))
        rescaled = run.replace(progress=(run.progress - share) / (1 - share)) if share else run
        return _lshade(run).step(state, rescaled)

    def next_shape(self, state: State, run: Run) -> tuple[float, State] | None:
        share = _share(run)
        if isinstance(state, Opening):
            if state.first is None:
                return None
            later = _lshade(run)
            kept = Points(*(column[: later.population] for column in state.first))
            begun = later.init(run.replace(start=lambda _: kept.x, evaluate=lambda _: kept))
            return share, begun._replace(members=kept)  # which spares compiling its sort
        if share and len(state.members.x) <= _NARROW:
            return None
        change = _lshade(run).next_shape(state, run)
        return change and (share + (1 - share) * change[0], change[1])


def _lshade(run: Run) -> LSHADE:
    """Return L-SHADE with its population scaled to its share of the budget.

    That leaves it as many generations as it would have alone.
    """
    return LSHADE(population=round((1 - _share(run)) * 18 * run.dim)) if _share(run) else LSHADE()


def _share(run: Run) -> float:
    """Return the evolution strategy's share of the budget.

    It has few values, since each compiles anew.
    """
    if run.max_evals is None or run.constrained:
        return 0
    if run.max_evals < 4000 * run.dim:
        return 1
    return 1 / 3 if run.dim > 2 else 0


def _pairs(run: Run) -> int:
    usual = 4 + int(3 * math.log(run.dim))
    return usual if (run.max_evals or 0) >= 700 * run.dim else (usual + 1) // 2
