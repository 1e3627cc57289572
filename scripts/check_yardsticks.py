"""Set lshade, jso and lsrtde beside minionpy's, and beside their competitions' results.

    python scripts/check_yardsticks.py

It needs minionpy, and takes about 20 minutes. Errors are means at D = 30 and 300,000 evaluations;
p is the rank-sum test's, between our runs and minionpy's.
"""

import minionpy
import pandas as pd
from scipy import stats

import chaosjax as cj

DIM, EVALS, RUNS, THEIR_RUNS = 30, 300_000, 51, 25
# By our name: minionpy's, the year of the suite, and the entrants' means where we have them.
CASES = {
    "lshade": ("LSHADE", 2014, dict.fromkeys([17, 18, 20, 21, 22])),
    "jso": ("jSO", 2017, {5: 8.56, 10: 1530, 12: 170, 15: 1.09, 20: 29.4, 26: 920}),
    "lsrtde": ("LSRTDE", 2017, {5: 2.31, 10: 288, 12: 1.28, 15: 1.11, 20: 2.43, 26: 663}),
}


def theirs(name: str, year: int, number: int, seed: int) -> float:
    function = getattr(minionpy, f"CEC{year}Functions")(number, DIM)
    options = {"x_tol": -1, "f_tol": -1}
    if name == "LSHADE":
        options["population_size"] = 18 * DIM  # the paper's, which is not minionpy's default
    box = [(-100, 100)] * DIM
    solver = minionpy.Minimizer(
        function, box, algo=name, maxevals=EVALS, seed=seed, options=options
    )
    return solver.optimize().fun - 100 * number


def main() -> None:
    rows = []
    for name, (peer, year, published) in CASES.items():
        problems = [cj.problems.get(f"cec{year}_f{number}", DIM) for number in published]
        runs = cj.sweep(name, problems=problems, runs=RUNS, max_evals=EVALS, progress=False).runs
        for number, problem in zip(published, problems, strict=True):
            ours = runs["error"][runs["problem"] == problem.name]
            other = pd.Series([theirs(peer, year, number, seed) for seed in range(THEIR_RUNS)])
            means = ours.mean(), ours.sem(), other.mean(), published[number]
            rows.append((name, problem.name, *means, stats.mannwhitneyu(ours, other).pvalue))
    columns = ["algorithm", "problem", "ours", "its error", "minionpy", "entrants", "p"]
    print(pd.DataFrame(rows, columns=columns).to_string(index=False, float_format="{:.3g}".format))


if __name__ == "__main__":
    main()
