"""Measure chaosjax against its peers and itself. Run it with nothing else running.

    python scripts/benchmark.py plain pygmo growth

Each part prints a table of docs/performance.md. Times are wall nanoseconds per evaluation, in
float64 and on all cores, with compiling counted apart.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from bench import measure, plain
from bench.measure import Timing

import chaosjax as cj

PARTS: dict[str, Callable[[argparse.Namespace], None]] = {}


def part(function: Callable[[argparse.Namespace], None]) -> Any:
    PARTS[function.__name__.removeprefix("against_")] = function
    return function


def row(*cells: Any) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def ratio(work: str, peer: str, evals: int, ours: Timing, theirs: Timing) -> None:
    """Columns: work, peer, evaluations, ns of each, ratio, lowest ratio, errors, compile times."""
    mine, other = ours.nanoseconds.mean(), theirs.nanoseconds.mean()
    each = theirs.nanoseconds / ours.nanoseconds
    lowest = f"{each.min():.1f}× (f{each.argmin() + 1})" if len(ours.nanoseconds) > 1 else ""
    errors = f"{ours.error:.3g} / {theirs.error:.3g}"
    compiling = f"{ours.compile_seconds:.0f} / {theirs.compile_seconds:.0f}"
    row(
        work,
        peer,
        f"{evals:,}",
        f"{mine:,.0f} / {other:,.0f}",
        f"{other / mine:,.1f}×",
        lowest,
        errors,
        compiling,
    )


@part
def against_plain(_: argparse.Namespace) -> None:
    evals, runs = 15_000, 20
    ratio(
        "CSBO",
        "plain JAX",
        evals,
        measure.ours("csbo", evals, runs),
        measure.vmapped(plain.csbo, evals, runs),
    )


@part
def against_mealpy(options: argparse.Namespace) -> None:
    evals = 3000
    ratio(
        "SBO",
        "mealpy",
        evals,
        measure.ours("sbo", evals, 200),
        measure.in_processes("mealpy", evals, options.mealpy_python),
    )


_POPULATION_50 = {"pso": "pso(population=50)", "de": "de(population=50)"}


@part
def against_pygmo(options: argparse.Namespace) -> None:
    evals = 20_000
    for name in options.only:
        algorithm = _POPULATION_50[name]
        ours = measure.ours(algorithm, evals, 100, by_function=True)
        ratio(name.upper(), "pygmo", evals, ours, measure.in_processes(f"pygmo:{name}", evals))


@part
def against_evosax(_: argparse.Namespace) -> None:
    from bench import with_evosax

    evals, runs = 10_000, 20
    for name, algorithm in _POPULATION_50.items():
        theirs = measure.vmapped(partial(with_evosax.run, "cec2014", name), evals, runs)
        ratio(name.upper(), "evosax", evals, measure.ours(algorithm, evals, runs), theirs)


@part
def against_minionpy(_: argparse.Namespace) -> None:
    evals = 40_000
    for year in 2014, 2017:
        ours = measure.ours("lshade", evals, 10, suite=f"cec{year}")
        theirs = measure.in_processes(f"minionpy:{year}", evals, suite=f"cec{year}")
        ratio(f"L-SHADE, CEC {year}", "minionpy", evals, ours, theirs)


@part
def bbob(_: argparse.Namespace) -> None:
    from bench import with_evosax

    evals = 50_000
    ours = measure.ours("random_search", evals, 20, suite="bbob")
    ratio("random search", "COCO", evals, ours, measure.in_processes("coco", evals, suite="bbob"))
    theirs = measure.vmapped(partial(with_evosax.run, "bbob", "de"), evals, 20, "bbob")
    ratio(
        "DE", "evosax", evals, measure.ours(_POPULATION_50["de"], evals, 20, suite="bbob"), theirs
    )


@part
def suites(_: argparse.Namespace) -> None:
    """DE on each suite: D, ns, and compile seconds."""
    for name, dim in (
        *measure.DIMS.items(),
        ("cec2019", None),
        ("cec2020", 10),
        ("cec2022", 10),
        ("classic23", None),
    ):
        timing = measure.swept("de", cj.problems.suite(name, dim), runs=10, max_evals=50_000)
        row(name, dim, f"{timing.nanoseconds[0]:.0f}", f"{timing.compile_seconds:.0f}")


@part
def algorithms(_: argparse.Namespace) -> None:
    """Every algorithm on f9: name, ns, and compile seconds."""
    for name in cj.algorithms.names():
        timing = measure.swept(name, cj.problems.cec2014(30, [9]), runs=40, max_evals=100_000)
        row(name, f"{timing.nanoseconds[0]:.0f}", f"{timing.compile_seconds:.1f}")


def fresh(code: str) -> Any:
    """The JSON that some code prints in a new interpreter."""
    return json.loads(
        subprocess.run([sys.executable, "-c", code], check=True, stdout=subprocess.PIPE).stdout
    )


_GROWTH = """
import json, re, chaosjax as cj
results = cj.sweep("csbo(population={population})", problems=cj.problems.get("rastrigin", {dim}),
                   runs={runs}, max_evals={evals}, progress=False)
peak = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(json.dumps([results.timing["run_seconds"], int(peak) / 1024]))
"""


@part
def growth(_: argparse.Namespace) -> None:
    """CSBO on Rastrigin: what grew, seconds, their ratio, and peak MB (on Linux)."""
    base = {"runs": 40, "evals": 100_000, "population": 50, "dim": 30}
    cases = {"base": base} | {f"10× {key}": base | {key: 10 * value} for key, value in base.items()}
    measured = {name: fresh(_GROWTH.format(**case)) for name, case in cases.items()}
    for name, (seconds, memory) in measured.items():
        row(name, f"{seconds:.2f}", f"{seconds / measured['base'][0]:.1f}×", f"{memory:.0f}")


@part
def small(_: argparse.Namespace) -> None:
    """One Rosenbrock problem with D = 5: solver, first and repeated seconds, evaluations, error."""
    from scipy import optimize

    problem, evals = cj.problems.get("rosenbrock", 5), 30_000

    def ours(f: Any, seed: int) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(cj.minimize(f, problem.bounds, max_evals=evals, seed=seed))

    def theirs(seed: int) -> Any:
        budget = {"maxiter": evals // 75 - 1, "tol": 0, "polish": False}
        return optimize.differential_evolution(optimize.rosen, problem.bounds, rng=seed, **budget)

    solvers = {
        "cj.minimize": partial(ours, problem.f),
        "cj.minimize, cj.host": partial(ours, cj.host(optimize.rosen)),
        "differential_evolution": theirs,
    }
    for name, solve in solvers.items():
        seconds, found = [], []
        for seed in range(6):
            began = time.perf_counter()
            found.append(solve(seed))
            seconds.append(time.perf_counter() - began)
        spent, error = np.median([(r.nfev, r.fun) for r in found], axis=0)
        row(
            name,
            f"{seconds[0]:.2f}",
            f"{np.median(seconds[1:]):.3f}",
            f"{spent:,.0f}",
            f"{error:.1g}",
        )


@part
def strongest(_: argparse.Namespace) -> None:
    """Mean ranks of every algorithm's median error, on eight functions of CEC 2014 at D = 10."""
    problems = cj.problems.cec2014(10, [1, 4, 7, 9, 11, 17, 20, 24])
    results = cj.sweep(cj.algorithms.names(), problems=problems, runs=10, progress=False)
    for line in results.ranks("median").itertuples():
        row(line.algorithm, f"{line.mean_rank:.1f}")
    print(results.timing)


@part
def shifts(_: argparse.Namespace) -> None:
    """On how many of three centred functions each algorithm fails the shift check."""
    centred = [cj.problems.get(name, 10) for name in ("sphere", "rastrigin", "ackley")]
    problems = [*centred, *(problem.shifted(1) for problem in centred)]
    for name in cj.algorithms.names():
        results = cj.sweep(name, problems=problems, runs=30, max_evals=10_000, progress=False)
        row(name, results.shift_check()["biased"].sum())


@part
def designs(_: argparse.Namespace) -> None:
    """L-SHADE on the design problems: published, best, median, share within 0.1%."""
    for problem in cj.problems.suite("engineering"):
        best = cj.sweep("lshade", problems=problem, runs=30, progress=False).runs["best"]
        within = (best <= 1.001 * problem.optimum).mean()
        row(
            problem.name,
            problem.optimum,
            f"{best.min():.8g}",
            f"{best.median():.8g}",
            f"{within:.0%}",
        )


@part
def float32(_: argparse.Namespace) -> None:
    """What single precision does to CEC 2014's values, to L-SHADE's errors, and to the maps."""
    problems, rng = cj.problems.cec2014(30), np.random.default_rng(0)
    for place, spread in (("random points", None), ("within 0.01 of the optimum", 0.01)):
        points = [
            rng.uniform(-100, 100, (200, 30))
            if spread is None
            else p.minimizer + rng.uniform(-spread, spread, (200, 30))
            for p in problems
        ]
        points = [x.astype(np.float32).astype(float) for x in points]
        values = {}
        for wide in (True, False):
            with jax.enable_x64(wide):
                values[wide] = np.array(
                    [jax.jit(jax.vmap(p))(x) for p, x in zip(problems, points, strict=True)], float
                )
        relative = np.abs(values[False] / values[True] - 1).max(axis=1)
        row(
            place,
            f"median {np.median(relative):.0e}",
            f"worst {relative.max():.0e} (f{relative.argmax() + 1})",
        )
    for dtype in ("float64", "float32"):
        timing = measure.swept("lshade", cj.problems.cec2014(30, [1, 4, 7, 9]), runs=6, dtype=dtype)
        row(
            f"L-SHADE, {dtype}",
            *(f"{error:.2g}" for error in timing.errors),
            f"{timing.nanoseconds[0]:.0f} ns",
        )
    for name in cj.maps.STANDARD:
        bare = cj.maps.orbit(cj.maps.get(name, guard=False), 5000, lanes=200, dtype="float32")
        guarded, wide = (
            cj.maps.orbit(name, 5000, lanes=200, dtype=d) for d in ("float32", "float64")
        )
        trapped = [np.mean([len(set(lane)) <= 250 for lane in v[-500:].T]) for v in (bare, guarded)]
        row(name, *(f"{share:.0%}" for share in trapped), f"{guarded.mean() - wide.mean():+.4f}")


@part
def reference(_: argparse.Namespace) -> None:
    """The reference job, on whichever device JAX has."""
    problems = cj.problems.cec2014(30)
    timing = measure.swept("csbo", problems, chaos="standard", runs=50, max_evals=300_000)
    row(
        "reference job",
        f"{timing.nanoseconds[0]:.1f} ns",
        f"compile {timing.compile_seconds:.0f} s",
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="+", choices=PARTS)
    parser.add_argument(
        "--mealpy-python", default=sys.executable, help="an interpreter with mealpy"
    )
    parser.add_argument("--only", nargs="+", default=["pso", "de"], help="for the part pygmo")
    options = parser.parse_args()
    os.environ["CHAOSJAX_CACHE"] = "off"  # so that compiling is measured
    device = jax.devices()[0].device_kind
    print(f"JAX {jax.__version__}, {device}, {measure.cores()} cores, {platform.machine()}")
    for name in options.parts:
        PARTS[name](options)


if __name__ == "__main__":
    main()
