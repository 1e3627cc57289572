"""Timing each side on a whole suite, in float64 and on all cores."""

import json
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import chaosjax as cj
from chaosjax._xla.processor import cores

DIMS = {"cec2014": 30, "cec2017": 30, "bbob": 10}


def _numbered(suite: str) -> dict[int, cj.Problem]:
    problems = cj.problems.suite(suite, DIMS[suite])
    return {int(problem.name.split("_")[1].removeprefix("f")): problem for problem in problems}


class Timing(NamedTuple):
    nanoseconds: np.ndarray  # wall time per evaluation: for each function, or for the whole suite
    errors: np.ndarray  # the median for each function
    compile_seconds: float = 0.0

    @property
    def error(self) -> float:
        """The geometric mean over the suite."""
        return float(np.exp(np.log(np.maximum(self.errors, 1e-8)).mean()))


def swept(algorithm: Any, problems: Any, **options: Any) -> Timing:
    results = cj.sweep(algorithm, problems=problems, progress=False, **options)
    each = results.timing["run_seconds"] / results.runs["evals"].sum() * 1e9
    return Timing(
        np.array([each]), results.summary()["median"].to_numpy(), results.timing["compile_seconds"]
    )


def _joined(parts: list[Timing]) -> Timing:
    nanoseconds, errors, compiling = zip(*parts, strict=True)
    return Timing(np.concatenate(nanoseconds), np.concatenate(errors), sum(compiling))


@cache
def ours(
    algorithm: str, evals: int, runs: int, by_function: bool = False, suite: str = "cec2014"
) -> Timing:
    problems = list(_numbered(suite).values())
    groups = problems if by_function else [problems]
    return _joined([swept(algorithm, group, runs=runs, max_evals=evals) for group in groups])


def vmapped(
    one_run: Callable[..., jax.Array], evals: int, runs: int, suite: str = "cec2014"
) -> Timing:
    """`jit(vmap(one_run))` over keys, for each function. XLA may use every core."""
    keys, problems = jax.random.split(jax.random.key(0), runs), _numbered(suite)

    def build(number: int) -> tuple[Any, float]:
        began = time.perf_counter()
        with jax.enable_x64(True):
            one = partial(one_run, number, DIMS[suite], evals)
            compiled = jax.jit(jax.vmap(one)).lower(keys).compile()
        return compiled, time.perf_counter() - began

    with ThreadPoolExecutor(cores()) as pool:
        programs = list(pool.map(build, problems))
    parts = []
    for problem, (compiled, compiling) in zip(problems.values(), programs, strict=True):
        began = time.perf_counter()
        with jax.enable_x64(True):
            error = np.median(np.asarray(compiled(keys))) - problem.optimum
        each = (time.perf_counter() - began) / (evals * runs) * 1e9
        parts.append(Timing(np.array([each]), np.array([error]), compiling))
    return _joined(parts)


def in_processes(
    peer: str, evals: int, python: str = sys.executable, suite: str = "cec2014"
) -> Timing:
    """One process of a single-threaded peer on each core."""
    problems, script = _numbered(suite), Path(__file__).with_name("peers.py")
    command = [python, str(script), peer, str(DIMS[suite]), str(evals)]
    processes = [
        subprocess.Popen([*command, str(seed + 1), *map(str, problems)], stdout=subprocess.PIPE)
        for seed in range(cores())
    ]
    outputs = [process.communicate()[0] for process in processes]
    if any(process.returncode for process in processes):
        raise SystemExit(f"{peer} failed; docs/performance.md says how to install the peers")
    seconds, spent, best = np.array([json.loads(output.splitlines()[-1]) for output in outputs]).T
    errors = np.median(best, axis=1) - [problem.optimum for problem in problems.values()]
    return Timing(1e9 / (spent / seconds).sum(axis=1), errors)
