"""What a user waits for, each case in a new process. It needs nothing but chaosjax's public names,
so that another checkout's interpreter can run it too:

    python scripts/bench/waiting.py study
"""

import json
import sys
import time
from typing import Any

EIGHT = ["csbo", "pso", "de", "woa", "ga", "cuckoo", "lshade", "cmaes"]


def _timed(algorithms: Any, **options: Any) -> dict[str, float]:
    import chaosjax as cj

    began = time.perf_counter()
    timing = cj.sweep(algorithms, progress=False, **options).timing
    running = timing["run_seconds"]
    return {"waiting": time.perf_counter() - began - running, "running": running}


def minimize() -> dict[str, float]:
    import jax.numpy as jnp

    import chaosjax as cj

    found = cj.minimize(lambda x: jnp.sum((x - 2) ** 2), [(-5, 5)] * 3)
    found.fun.block_until_ready()
    return {}


def study() -> dict[str, float]:
    import chaosjax as cj

    return _timed(EIGHT, problems=cj.problems.cec2014(30), runs=30, max_evals=15_000)


def reference() -> dict[str, float]:
    """A twenty-fifth of the reference job: two of its 50 runs."""
    import chaosjax as cj

    problems = cj.problems.cec2014(30)
    return _timed("csbo", chaos="standard", problems=problems, runs=2, max_evals=300_000)


def again() -> dict[str, float]:
    """Measure the seconds that repeated calls take beyond their running time."""
    import chaosjax as cj

    first = {"chaos": "standard", "controls": True, "runs": 10, "max_evals": 5000}
    changes = {"first": {}, "same": {}, "seed": {"seed": 1}, "budget": {"max_evals": 4000}}
    return {
        name: _timed("csbo", problems=cj.problems.cec2014(10), **first | change)["waiting"]
        for name, change in changes.items()
    }


def memory() -> dict[str, float]:
    """Resident MB after so many sweeps. Each has another population, so each compiles."""
    import psutil

    import chaosjax as cj

    resident = {}
    for count in range(1, 21):
        problems = cj.problems.cec2014(10)
        _timed(f"csbo(population={20 + count})", problems=problems, runs=4, max_evals=1000)
        resident[str(count)] = psutil.Process().memory_info().rss / 2**20
    return {count: resident[count] for count in ("1", "5", "10", "20")}


CASES = {case.__name__: case for case in (minimize, study, reference, again, memory)}

if __name__ == "__main__":
    print(json.dumps(CASES[sys.argv[1]]()))
