"""Last bits depend on how a program is compiled, so this uses the options that users get."""

import numpy as np

import chaosjax as cj
from tests.helpers import BOX, bowl, quiet_sweep


def test_a_cell_has_the_same_bits_alone():
    problems, budget = cj.problems.cec2014(10, [1, 9]), {"runs": 2, "max_evals": 1030}
    grid = quiet_sweep("csbo(period=2)", chaos=["tent", "henon"], problems=problems, **budget)
    alone = quiet_sweep("csbo(period=2)", chaos="henon", problems=problems[1], **budget)
    assert alone.runs.merge(grid.runs).equals(alone.runs)


def test_the_same_call_gives_the_same_bits_every_time(x64):
    histories = {
        np.asarray(cj.minimize(bowl, BOX, max_evals=6000).history).tobytes() for _ in range(20)
    }
    assert len(histories) == 1


def test_equals_the_first_run_of_a_sweep(x64):
    problem = cj.problems.get("rastrigin", 30)
    swept = quiet_sweep("csbo", problems=problem, runs=1, max_evals=3000, seed=2**40 + 1)
    found = cj.minimize(problem, algorithm="csbo", max_evals=3000, seed=2**40 + 1)
    np.testing.assert_allclose(found.x, swept.solutions[0], rtol=1e-9)
