"""What several test files share."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import chaosjax as cj
from chaosjax.engine._run import Kind
from chaosjax.engine._run.ledger_run import Call
from chaosjax.engine._run.outcome import Track
from chaosjax.problems._functions import Values
from chaosjax.results import _schema

BOX = [(-5, 5)] * 3
HOSTILE = "=1+$a_{$ <script>|50% & \\b"


def bowl(x, centre=1.0):
    return jnp.sum((x - centre) ** 2)


def small(f, bounds=BOX, algorithm="de(population=20)", **options):
    return cj.minimize(f, bounds, algorithm, **{"max_evals": 3000} | options)


def recorded(function):
    """A host objective, and the list of the points that it is given."""
    seen = []
    return cj.host(lambda x, *args: seen.append(x) or function(x, *args)), seen


def mostly_slow(cases, *quick):
    """Parameters of which only `quick` run without --slow, so that the catalogues can grow."""
    assert set(quick) <= set(cases)
    return [c if c in quick else pytest.param(c, marks=pytest.mark.slow) for c in cases]


def quiet_sweep(algorithms, **options):
    return cj.sweep(algorithms, progress=False, **options)


def assert_same_rows(first, second):
    pd.testing.assert_frame_equal(first.runs, second.runs, check_exact=True)
    pd.testing.assert_frame_equal(first.curves, second.curves, check_exact=True)
    assert np.array_equal(np.concatenate(first.solutions), np.concatenate(second.solutions))


def planted(cells, optimum=0.0, maximize=False, evals=None, plain=None):
    """Results with chosen final values: {(algorithm, chaos, problem): values}. NaN is a failure."""
    rows = []
    for (algorithm, chaos, problem), values in cells.items():
        spent = (evals or {}).get(algorithm, 1000)
        for run, best in enumerate(map(float, values)):
            error = np.nan if optimum is None else (optimum - best if maximize else best - optimum)
            status = "no_finite_value" if np.isnan(best) else "ok"
            step = -1 if maximize else 1
            curve = np.where(np.isnan(best), step * np.inf, best + step * np.array([9.0, 1.0, 0.0]))
            row = algorithm, chaos, problem, 1, run, best, error, spent, status, 0.0, 9, 9
            arrays = [0.0], [spent // 10, spent // 2, spent], curve.tolist()
            rows.append(dict(zip(_schema.ROWS.names, (*row, *arrays), strict=True)))
    problem = {"dim": 1, "optimum": optimum, "maximize": maximize, "target": None}
    problem |= {"minimizer": None, "bounds": [[0, 1]]}
    manifest = {
        "format_version": 1,
        "settings": {"seed": 0},
        "algorithms": {
            a: {"name": a, "plain": {"name": plain} if plain and c != "none" else None}
            for a, c, _ in cells
        },
        "maps": {
            c: {"chaotic": None, "shuffles": None}
            if c.startswith(("uniform", "shuffled:"))
            else {"chaotic": c != "circle"}
            for _, c, _ in cells
            if c != "none"
        },
        "problems": {
            _schema.problem_key(p, 1): problem
            | {"name": p, "shifted_from": p.split("_shifted")[0] if "_shifted" in p else None}
            for _, _, p in cells
        },
        "requests": [
            {"series": [[a, c]], "problems": [_schema.problem_key(p, 1)], "runs": len(values)}
            for (a, c, p), values in cells.items()
        ],
        "environments": [{"device": "cpu"}],
    }
    return cj.Results(pa.Table.from_pylist(rows, _schema.ROWS), manifest)


def engine_run(cls, objective, low, high, key, ledger=None, number=0, progress=0.0, maps=()):
    """A `LedgerRun` of class `cls` for one call of an algorithm, outside any engine."""
    kind = Kind(len(low))
    ledger = ledger or Track.empty(kind).ledger
    clock = jnp.asarray(number, jnp.int32), jnp.asarray(progress)
    call = Call([], jnp.asarray(low), jnp.asarray(high), 0, tuple(key), ledger, *clock)
    return cls(call, lambda batch, _: Values(objective(batch.x)), kind, maps)
