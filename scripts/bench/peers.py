"""Time a single-threaded peer with one run of each function. It prints JSON.

It imports nothing of chaosjax, so it runs in the peer's own environment too.

    python peers.py PEER DIM MAX_EVALS SEED NUMBER...
"""

import json
import sys
import time

import numpy as np

POPULATION = 50


def pygmo_run(name: str, number: int, dim: int, evals: int, seed: int) -> tuple[float, int]:
    import pygmo

    generations = evals // POPULATION - 1
    if name == "pso":
        method = pygmo.pso(generations, max_vel=0.2, neighb_type=1, seed=seed)
    else:
        method = pygmo.de(generations, F=0.5, CR=0.9, variant=7, ftol=0, xtol=0, seed=seed)
    population = pygmo.population(pygmo.cec2014(number, dim), POPULATION, seed=seed)
    population = pygmo.algorithm(method).evolve(population)
    return population.champion_f[0], population.problem.get_fevals()


def minionpy_run(year: str, number: int, dim: int, evals: int, seed: int) -> tuple[float, int]:
    import minionpy

    function = getattr(minionpy, f"CEC{year}Functions")(number, dim)
    options = {"population_size": 18 * dim, "x_tol": -1, "f_tol": -1}
    found = minionpy.Minimizer(
        function, [(-100, 100)] * dim, algo="LSHADE", maxevals=evals, seed=seed, options=options
    ).optimize()
    return found.fun, found.nfev


def mealpy_run(_: str, number: int, dim: int, evals: int, seed: int) -> tuple[float, int]:
    import pygmo
    from mealpy import SBO, FloatVar

    function = pygmo.problem(pygmo.cec2014(number, dim))
    bounds = FloatVar(lb=np.full(dim, -100), ub=np.full(dim, 100))
    problem = {
        "obj_func": lambda x: function.fitness(x)[0],
        "bounds": bounds,
        "minmax": "min",
        "log_to": None,
    }
    best = SBO.OriginalSBO(evals // POPULATION - 1, POPULATION).solve(problem, seed=seed)
    return best.target.fitness, function.get_fevals()


def coco_run(_: str, number: int, dim: int, evals: int, seed: int) -> tuple[float, int]:
    """COCO has no optimizer, so this is the cheapest there is: random search, in one call."""
    import cocoex

    function, rng = cocoex.BareProblem("bbob", number, dim, 1), np.random.default_rng(seed)
    return np.min(function(rng.uniform(-5, 5, (evals, dim)))), evals


RUNS = {"pygmo": pygmo_run, "minionpy": minionpy_run, "mealpy": mealpy_run, "coco": coco_run}


def main(peer: str, dim: int, evals: int, seed: int, *numbers: int) -> None:
    package, _, name = peer.partition(":")
    RUNS[package](name, 1, dim, 20 * dim, seed)  # imports are not timed
    rows = []
    for number in numbers:
        began = time.perf_counter()
        best, spent = RUNS[package](name, number, dim, evals, seed)
        rows.append([time.perf_counter() - began, int(spent), float(best)])
    print(json.dumps(rows))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
