"""The classic 23 (Yao, Liu and Lin, 1999), as in the MATLAB file of the grey wolf's authors."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla.trig import sin_pi_squared
from chaosjax.problems._suites import classic as c
from chaosjax.problems._suites.papers import CLASSIC, Entry

_KOWALIK = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_RATES = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])
_HARTMANN_3 = (
    [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]],
    [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381.5, 5743, 8828]],
)
_HARTMANN_6 = (
    [[10, 3, 17, 3.5, 1.7, 8], [0.05, 10, 17, 0.1, 8, 14], [3, 3.5, 1.7, 10, 17, 8],
     [17, 8, 0.05, 10, 0.1, 14]],
    # The textbook has 1451 for the file's 1415.
    [[1312, 1696, 5569, 124, 8283, 5886], [2329, 4135, 8307, 3736, 1004, 9991],
     [2348, 1415, 3522, 2883, 3047, 6650], [4047, 8828, 8732, 5743, 1091, 381]],
)  # fmt: skip
_SHEKEL = np.tile(
    [(4, 4), (1, 1), (8, 8), (6, 6), (3, 7), (2, 9), (0, 0), (8, 1), (6, 2), (7, 3.6)], 2
)
_SHEKEL[6] = 5, 5, 3, 3
_SHEKEL_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3, 0.7, 0.5, 0.5])


def _largest(x: Array) -> Array:
    return jnp.max(jnp.abs(x))


def _unrounded_step(x: Array) -> Array:
    return c.sphere(x + 0.5)


def _noisy_quartic(x: Array, key: Array) -> Array:
    return jnp.sum(c.ranks(x) * x**4) + jax.random.uniform(key, dtype=x.dtype)


def _first_penalized(x: Array) -> Array:
    y = (x + 1) / 4
    ripple = 10 * sin_pi_squared(y)
    core = ripple[0] + jnp.sum(y[:-1] ** 2 * (1 + ripple[1:])) + y[-1] ** 2
    return math.pi / x.size * core + 100 * jnp.sum(jnp.maximum(jnp.abs(x) - 10, 0) ** 4)


def _foxholes(x: Array) -> Array:
    across, down = np.tile(np.arange(-32, 33, 16), 5), np.repeat(np.arange(-32, 33, 16), 5)
    holes = np.array([np.arange(1, 26), across, down], x.dtype)
    return 1 / (0.002 + jnp.sum(1 / (holes[0] + (x[0] - holes[1]) ** 6 + (x[1] - holes[2]) ** 6)))


def _kowalik(x: Array) -> Array:
    data, b = _KOWALIK.astype(x.dtype), _KOWALIK_RATES.astype(x.dtype)
    return c.sphere(data - x[0] * (b * b + b * x[1]) / (b * b + b * x[2] + x[3]))


def _hartmann(tables: tuple[list, list], x: Array) -> Array:
    steepness, centres = np.array(tables, x.dtype)
    distances = jnp.sum(steepness * (x[None] - centres / 1e4) ** 2, axis=1)
    return -jnp.sum(np.array([1, 1.2, 3, 3.2], x.dtype) * jnp.exp(-distances))


def _shekel(count: int, x: Array) -> Array:
    centres, widths = (table[:count].astype(x.dtype) for table in (_SHEKEL, _SHEKEL_WIDTHS))
    return -jnp.sum(1 / (jnp.sum((x[None] - centres) ** 2, axis=1) + widths))


def _in_box(function: partial, high: float, optimum: float, *minimizer: float) -> Entry:
    return Entry(function, [(0, high)] * len(minimizer), minimizer, optimum)


_ENTRIES = [
    CLASSIC["sphere"],
    CLASSIC["schwefel_2_22"],
    CLASSIC["schwefel_1_2"],
    Entry(_largest, 100),
    CLASSIC["rosenbrock"],
    Entry(_unrounded_step, 100, minimizer=-0.5),
    Entry(_noisy_quartic, 1.28, noisy=True),
    CLASSIC["schwefel"],
    CLASSIC["rastrigin"],
    CLASSIC["ackley"]._replace(box=32),
    CLASSIC["griewank"],
    Entry(_first_penalized, 50, minimizer=-1.0),
    CLASSIC["penalized"],
    Entry(_foxholes, 65.536, (-31.978335, -31.978335), 0.9980038377945),
    Entry(_kowalik, 5, (0.1928335, 0.1908362, 0.1231173, 0.135766), 3.074859878e-4,
          global_optimum=False),
    CLASSIC["six_hump_camel"],
    CLASSIC["branin"],
    CLASSIC["goldstein_price"],
    _in_box(partial(_hartmann, _HARTMANN_3), 1, -3.862782147821, 0.1146143, 0.5556488, 0.852547),
    _in_box(partial(_hartmann, _HARTMANN_6), 1, -3.321995171584,
            0.2017076, 0.1467809, 0.4767449, 0.2753424, 0.3116519, 0.6572752),
    _in_box(partial(_shekel, 5), 10, -10.15319967906, 4.000037, 4.000133, 4.000037, 4.000133),
    _in_box(partial(_shekel, 7), 10, -10.40294056682, 4.000573, 4.000689, 3.99949, 3.999606),
    _in_box(partial(_shekel, 10), 10, -10.53640981669, 4.000747, 4.000593, 3.999663, 3.99951),
]  # fmt: skip
CLASSIC23 = {f"classic23_f{number}": entry for number, entry in enumerate(_ENTRIES, 1)}
