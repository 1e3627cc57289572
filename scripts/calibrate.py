"""How often the verdict says what, on simulated runs with known effects.

    python scripts/calibrate.py --studies 1000

Errors are log-normal, and a gain lowers their logarithm by so many standard deviations.
"""

import argparse
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

import chaosjax as cj
from chaosjax.results import _schema

# The problems, the runs, the maps, and the gains over the plain algorithm.
CASES: dict[str, tuple[int, int, int, dict[str, float]]] = {
    "no effect": (6, 30, 1, {}),
    "no effect, large": (30, 50, 1, {}),
    "no effect, 13 maps": (30, 50, 13, {}),
    "dynamics 0.3": (6, 30, 1, {"dynamics": 0.3}),
    "dynamics 0.5": (6, 30, 1, {"dynamics": 0.5}),
    "dynamics 0.3, large": (30, 50, 1, {"dynamics": 0.3}),
    "steps 1, dynamics 0.2": (6, 30, 1, {"steps": 1, "dynamics": 0.2}),
    "steps 1, dynamics 0.3": (6, 30, 1, {"steps": 1, "dynamics": 0.3}),
    "steps 1": (6, 30, 1, {"steps": 1}),
    "steps 1, large": (30, 50, 1, {"steps": 1}),
    "histogram 0.3, large": (30, 50, 1, {"histogram": 0.3}),
}


def simulated(seed: Any, problems: int, runs: int, maps: int = 1, **gains: Any) -> cj.Results:
    """`steps` helps every slot, `histogram` the shuffled maps too, and `dynamics` the maps alone.

    Each gain is one number, or one for each problem.
    """
    steps, histogram, dynamics = (
        np.broadcast_to(gains.get(name, 0), problems) for name in ("steps", "histogram", "dynamics")
    )
    names = [f"map{index}" for index in range(maps)]
    series = {("plain", "none"): 0 * steps, ("own", "uniform"): steps}
    series |= {("own", f"shuffled:{name}"): steps + histogram for name in names}
    series |= {("own", name): steps + histogram + dynamics for name in names}
    described = {"dim": 1, "optimum": 0, "maximize": False, "target": None, "shifted_from": None}
    keys = {_schema.problem_key(f"p{index}", 1): f"p{index}" for index in range(problems)}
    manifest = {
        "settings": {"seed": 0},
        "algorithms": {"plain": {"name": "plain"}, "own": {"plain": {"name": "plain"}}},
        "maps": {c: {"chaotic": True} if c in names else {"shuffles": None} for _, c in series},
        "problems": {key: described | {"name": name} for key, name in keys.items()},
        "requests": [{"series": list(series), "problems": list(keys), "runs": runs}],
    }
    del manifest["maps"]["none"]
    noise = np.random.default_rng(seed).normal(size=(len(series), problems, runs))
    errors = np.exp(15 + noise - np.array(list(series.values()))[..., None]).ravel()
    rows = _schema.requested(manifest).assign(best=errors, error=errors, evals=1, status="ok")
    empty = pa.LargeListArray.from_arrays(np.zeros(len(rows) + 1, int), pa.array([], pa.int64()))
    columns = {name: pa.array(rows[name]) for name in rows} | dict.fromkeys(_schema.ARRAYS, empty)
    table = pa.table({name: columns.get(name, pa.nulls(len(rows))) for name in _schema.ROWS.names})
    return cj.Results(table.cast(_schema.ROWS), manifest)


def rates(case: str, studies: int) -> Counter[str]:
    """The share of verdicts with each source, and of whole studies that claim any difference."""
    problems, runs, maps, gains = CASES[case]
    found: Counter[str] = Counter()
    for study in range(studies):
        seed = list(CASES).index(case), study
        verdict = simulated(seed, problems, runs, maps, **gains).verdict()
        found.update(verdict["source"].value_counts(normalize=True).to_dict())
        outcomes = verdict[["vs_plain", "vs_uniform", "vs_shuffled"]]
        claims = outcomes.isin(["better", "worse", "mixed"]).any(axis=None)
        found["any claim"] += claims or verdict["verdict"].str.contains("is worse").any()
    return Counter({name: count / studies for name, count in found.items()})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--studies", type=int, default=1000, help="for each case, over its maps")
    count = parser.parse_args().studies
    table = pd.DataFrame({case: rates(case, count // CASES[case][2]) for case in CASES}).T.fillna(0)
    print(table.map("{:.1%}".format).to_string())
