"""The calls with which the release 1fb1590 made `folder`. Run this file there to make it again."""

from pathlib import Path

import numpy as np

import chaosjax as cj

BEETLE = cj.chaotic("fobas", opposition=True)
CHAOTIC = cj.chaotic("fobas", opposition=True, start=True)
SWARM = cj.chaotic("pso(population=4)", opposition=True)
SPHERE = cj.problems.get("sphere", 2)


def bowl(x):
    return float(np.sum((x - 1) ** 2))


HOST = cj.Problem(cj.host(bowl), [(-5, 5)] * 2, name="bowl")


def sweep(algorithms, out, problems=SPHERE, **options):
    options = {"runs": 3, "max_evals": 41, "progress": False} | options
    return cj.sweep(algorithms, problems=problems, out=out, **options)


if __name__ == "__main__":
    folder = Path(__file__).parent / "folder"
    sweep([CHAOTIC, SWARM], folder, controls=True)
    sweep(BEETLE, folder, HOST)
