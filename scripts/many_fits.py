"""Time 10,000 fits of a damped cosine against SciPy's differential evolution, on every core.

    python scripts/many_fits.py

Our time includes compiling, from an empty cache. SciPy does a sample of the fits, with its default
settings and a process on each core. A fit succeeds if it is as good as the true parameters are.
"""

import argparse
import multiprocessing
import os
import time
from typing import Any

import numpy as np
from scipy import optimize

TIMES = np.linspace(0, 4, 80)
BOUNDS = [(0, 5), (0, 2), (0, 25)]  # amplitude, decay and frequency


def wave(p: Any, xp: Any = np) -> Any:
    return p[0] * xp.exp(-p[1] * TIMES) * xp.cos(p[2] * TIMES)


def misfit(p: Any, data: Any, xp: Any = np) -> Any:
    return xp.mean((wave(p, xp) - data) ** 2)


def measurements(count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """The true parameters, and noisy data from them."""
    rng = np.random.default_rng(seed)
    truth = rng.uniform([1, 0.1, 2], [3, 1, 20], (count, 3))
    return truth, wave(truth.T[:, :, None]) + 0.1 * rng.normal(size=(count, len(TIMES)))


def by_scipy(data: np.ndarray) -> np.ndarray:
    return optimize.differential_evolution(misfit, BOUNDS, args=(data,), rng=0).x


def success_rate(found: Any, truth: np.ndarray, data: np.ndarray) -> float:
    rows = zip(np.asarray(found, float), truth, data, strict=False)
    return float(
        np.mean([misfit(x, observed) <= misfit(true, observed) for x, true, observed in rows])
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fits", type=int, default=10_000)
    parser.add_argument("--sample", type=int, default=400, help="the fits that SciPy does")
    parser.add_argument("--algorithm", help="by default, minimize's")
    parser.add_argument("--max-evals", type=int, default=2000)
    parser.add_argument("--seed", type=int, default=0, help="of the data")
    options = parser.parse_args()
    truth, data = measurements(options.fits, options.seed)
    with multiprocessing.Pool() as pool:
        began = time.perf_counter()
        theirs = pool.map(by_scipy, data[: options.sample], chunksize=5)
        their_seconds = (time.perf_counter() - began) * options.fits / options.sample
    print(f"SciPy: {their_seconds:.0f} s, success {success_rate(theirs, truth, data):.2%}")

    os.environ["CHAOSJAX_CACHE"] = "off"
    import jax  # only now: it must not be forked

    import chaosjax as cj

    def fit(observed: Any) -> Any:
        named = [options.algorithm] * bool(options.algorithm)
        given = {"args": (observed, jax.numpy), "max_evals": options.max_evals}
        return cj.minimize(misfit, BOUNDS, *named, **given).x

    for call in ("first", "second"):
        began = time.perf_counter()
        ours = np.asarray(jax.vmap(fit)(data))
        seconds, rate = time.perf_counter() - began, success_rate(ours, truth, data)
        print(f"{call} call: {seconds:.1f} s, success {rate:.2%}, {their_seconds / seconds:.0f}×")


if __name__ == "__main__":
    main()
