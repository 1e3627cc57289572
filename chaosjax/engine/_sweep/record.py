"""A sweep in the terms of `results`: its manifest, and its outcomes as rows."""

import dataclasses
import platform
import sys
import zlib
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from chaosjax._fingerprint import code_digest, describe, digest, files_digest, written
from chaosjax._version import __version__
from chaosjax._xla.tracing import TracedFunction
from chaosjax.algorithms._protocol import Algorithm, plain_form
from chaosjax.algorithms._wrapper import layers
from chaosjax.engine._run.functions import Function, Functions
from chaosjax.engine._run.outcome import Outcome
from chaosjax.engine._run.stopping import Status
from chaosjax.engine._sweep.grid import Grid, Series
from chaosjax.maps._controls import Control
from chaosjax.maps._diagnostics import is_chaotic
from chaosjax.maps._map import Map
from chaosjax.problems._problem import Problem
from chaosjax.results import _schema


def _plain_value(value: Any) -> Any:
    if isinstance(value, Algorithm):
        return _definition(value)
    if isinstance(value, np.ndarray):
        return value.tolist()
    return value if isinstance(value, str | int | float | None) else digest(describe(value))


def _definition(algorithm: Algorithm) -> dict[str, Any]:
    fields = {
        f.name: _plain_value(getattr(algorithm, f.name)) for f in dataclasses.fields(algorithm)
    }
    code = code_digest(type(algorithm))
    return {"name": algorithm.name, "code": code, "parameters": fields}


def _parents(algorithm: Algorithm) -> list[str]:
    """The names of the algorithms without chaos that it wraps or inherits from, nearest first."""
    wrapped = [layer.name for layer in layers(algorithm)[1:] if layer.default_map is None]
    return wrapped + [
        parent.name
        for parent in type(layers(algorithm)[-1]).__mro__[1:]
        if issubclass(parent, Algorithm)
        and parent.default_map is None
        and parent.step is not Algorithm.step
    ]


def _algorithm(series: Series) -> dict[str, Any]:
    algorithm, plain = series.algorithm, plain_form(series.algorithm)
    found = _definition(algorithm) | {"plain": _plain_value(plain)}
    if plain is None and series.chaos and (parents := _parents(algorithm)):
        found["parents"] = parents
    return found | {"added": True} if series.added else found


def _map(chosen: Map) -> dict[str, Any]:
    if isinstance(chosen, Control):
        return {"chaotic": None, "shuffles": chosen.source and _map(chosen.source)}
    return {
        "code": chosen._code,
        "parameters": {key: _plain_value(value) for key, value in chosen.parameters.items()},
        **{key: chosen._settings[key] for key in ("start", "span", "guard", "burn_in")},
        "chaotic": is_chaotic(chosen),
    }


def _function(problem: Problem, role: str, traced: Function | None) -> Any:
    if traced is None or problem._origin.built_in:
        return None if traced is None else "built in"
    if isinstance(traced, TracedFunction):
        return {"code": digest(traced.trace.signature), "data": digest(describe(traced.data))}
    own = (problem.f if role == "objective" else problem.constraints).function
    first = 1 + (problem.noisy and role == "objective")
    names = own.__code__.co_varnames[first:] if hasattr(own, "__code__") else ()
    logs = written(own)
    data = [arg for i, arg in enumerate(problem.args) if i >= len(names) or names[i] not in logs]
    code, values = describe(own), describe(data)
    found = {"code": digest(code), "data": digest(values), "files": files_digest((code, values))}
    if problem._origin.unshifted is not None:
        found["unshifted"] = _function(problem._origin.unshifted, role, traced)
    return found


def _problem(problem: Problem, functions: Functions) -> dict[str, Any]:
    keys = "name", "dim", "bounds", "optimum", "minimizer", "maximize", "target", "integrality"
    return {key: _plain_value(getattr(problem, key)) for key in (*keys, "noisy")} | {
        "coordinates": problem._space.labels,
        "shifted_from": problem._origin.unshifted and problem._origin.unshifted.name,
        "objective": _function(problem, "objective", functions.objective),
        "constraints": _function(problem, "constraints", functions.constraints),
    }


@cache
def _versions() -> Any:
    """All that a digest depends on besides the user's own code, which may call ours."""
    sources = sorted(Path(__file__).parents[2].rglob("*.py"))
    ours = zlib.crc32(b"".join(path.read_bytes() for path in sources))
    return sys.version_info[:2], version("jax"), version("numpy"), ours


def stamp(definition: dict[str, Any]) -> str:
    """It is the stored one only if the definition's digests were made by today's versions."""
    return digest((_schema.digests(definition), _versions()))


def _stamped(definition: dict[str, Any]) -> dict[str, Any]:
    return definition | {"stamp": stamp(definition)} if _schema.digests(definition) else definition


def manifest(
    settings: dict[str, Any],
    grid: Grid,
    functions: list[Functions],
    devices: list[Any],
) -> _schema.Manifest:
    series, problems, runs = grid
    keys = [_schema.problem_key(problem.name, problem.dim) for problem in problems]
    environment = {
        "chaosjax": __version__,
        **{package: version(package) for package in ("jax", "jaxlib", "numpy")},
        "python": platform.python_version(),
        "system": f"{platform.system()} {platform.machine()}",
        "device": devices[0].device_kind,
        "devices": len(devices),
        "processes": jax.process_count(),
    }
    return _schema.as_stored(
        {
            "format_version": _schema.FORMAT_VERSION,
            "settings": settings,
            "algorithms": {one.label: _stamped(_algorithm(one)) for one in series},
            "maps": {one.chaos.label: _stamped(_map(one.chaos)) for one in series if one.chaos},
            "problems": dict(
                zip(keys, map(_stamped, map(_problem, problems, functions)), strict=True)
            ),
            "requests": [
                {
                    "series": [[one.label, one.chaos_label] for one in series],
                    "problems": keys,
                    "runs": runs,
                }
            ],
            "environments": [environment],
        }
    )


def _ragged(values: np.ndarray, kept: np.ndarray) -> pa.Array:
    return pa.LargeListArray.from_arrays(np.r_[0, np.cumsum(kept.sum(axis=1))], values[kept])


def rows(
    grid: Grid,
    position: tuple[np.ndarray, ...],
    outcome: Outcome,
    seconds: float,
) -> pa.Table:
    own_series = [grid.series[index] for index in position[0]]
    own_problems = [grid.problems[index] for index in position[1]]
    dims = np.array([problem.dim for problem in own_problems])
    optimum = np.array([problem.optimum for problem in own_problems], float)
    best = outcome.best.astype(float)
    error = np.where([p.maximize for p in own_problems], optimum - best, best - optimum)
    # The program pads curves by repeating points. A curve may begin before any evaluation.
    distinct = np.diff(outcome.curve_evals, axis=1, prepend=0) > 0
    columns = {
        "algorithm": [one.label for one in own_series],
        "chaos": [one.chaos_label for one in own_series],
        "problem": [problem.name for problem in own_problems],
        "dim": dims,
        "run": position[2],
        "best": best,
        "error": np.where(outcome.violation == 0, error, np.nan),
        "evals": outcome.evals,
        "status": np.array([status.name.lower() for status in Status])[outcome.status],
        "violation": outcome.violation,
        "iterations": outcome.iterations,
        "last_improvement": outcome.last_improvement,
        "x": _ragged(outcome.x, np.arange(outcome.x.shape[1]) < dims[:, None]),
        "curve_evals": _ragged(outcome.curve_evals, distinct),
        "curve_best": _ragged(outcome.curve_best, distinct),
    }
    return _schema.timed(pa.table(columns).cast(_schema.ROWS), float(f"{seconds:.4g}"))
