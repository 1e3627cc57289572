"""The 24 BBOB functions (Hansen, Finck, Ros and Auger, 2009), less their optima, as in COCO."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla import trig
from chaosjax._xla.fusion import flat_loop, largest, summed
from chaosjax._xla.products import dot
from chaosjax._xla.trig import sin_pi_squared
from chaosjax.problems._suites import classic
from chaosjax.problems._suites.bbob.instances import Instance
from chaosjax.problems._suites.cec import bases
from chaosjax.problems._suites.classic import sphere

_SCHWEFEL = 4.2096874637


def _times(matrix: Any, v: Array) -> Array:
    return dot(v, matrix.T)


def _ramp(v: Array) -> np.ndarray:
    return np.linspace(0, 1, v.size, dtype=v.dtype)


def _graded(base: float, v: Array) -> Array:
    return base ** _ramp(v) * v


def _stretched(condition: float, v: Array) -> Array:
    return _graded(math.sqrt(condition), v)


def _log_size(v: Array) -> Array:
    return jnp.log(jnp.maximum(jnp.abs(v), jnp.finfo(v.dtype).tiny))


@flat_loop
def _oscillated(v: Array) -> Array:
    size = _log_size(v)
    waves = (trig.sin(size * jnp.where(v > 0, a, b)) for a, b in ((10, 5.5), (7.9, 3.1)))
    return v * jnp.exp(0.049 * sum(waves))


def _skewed(strength: float, v: Array) -> Array:
    positive = jnp.where(v > 0, v, 1)
    return v * jnp.exp(strength * _ramp(v) * jnp.sqrt(positive) * jnp.log(positive))


def _outside(x: Array) -> Array:
    return sphere(jnp.maximum(jnp.abs(x) - 5, 0))


def _turned(instance: Instance, x: Array) -> Array:
    return _times(instance.first, x - instance.minimizer)


def _between_turns(instance: Instance, condition: float, v: Array) -> Array:
    return _times(instance.first, _stretched(condition, _times(instance.second, v)))


def _ellipsoid(z: Array) -> Array:
    return jnp.sum(_graded(1e6, z * z))


def _valley_scale(x: Array) -> float:
    return max(1, math.sqrt(x.size) / 8)


def _turned_valley(instance: Instance, x: Array) -> Array:
    z = _valley_scale(x) * _times(instance.second, x) + 0.5
    return classic.valley(z[:-1], z[1:])


def rastrigin(instance: Instance, x: Array) -> Array:
    return classic.rastrigin(_stretched(10, _skewed(0.2, _oscillated(x - instance.minimizer))))


def bueche_rastrigin(instance: Instance, x: Array) -> Array:
    z = _stretched(10, _oscillated(x - instance.minimizer))
    steeper = (np.arange(x.size) % 2 == 0) & (z > 0)
    return classic.rastrigin(jnp.where(steeper, 10 * z, z)) + 100 * _outside(x)


def linear_slope(instance: Instance, x: Array) -> Array:
    return jnp.sum(_graded(10, jnp.maximum(5 - x * jnp.sign(instance.minimizer), 0)))


def attractive_sector(instance: Instance, x: Array) -> Array:
    z = _between_turns(instance, 10, x - instance.minimizer)
    return _oscillated(sphere(jnp.where(z * instance.minimizer > 0, 100 * z, z))) ** 0.9


def step_ellipsoid(instance: Instance, x: Array) -> Array:
    v = _stretched(10, _times(instance.second, x - instance.minimizer))
    steps = jnp.where(jnp.abs(v) > 0.5, jnp.floor(v + 0.5), jnp.floor(10 * v + 0.5) / 10)
    plateau = jnp.sum(_graded(100, _times(instance.first, steps) ** 2))
    return 0.1 * jnp.maximum(jnp.abs(v[0]) / 1e4, plateau) + _outside(x)


def bent_cigar(instance: Instance, x: Array) -> Array:
    return bases.cigar(_times(instance.first, _skewed(0.5, _turned(instance, x))))


def sharp_ridge(instance: Instance, x: Array) -> Array:
    z = _between_turns(instance, 10, x - instance.minimizer)
    return z[0] ** 2 + 100 * classic.norm(z[1:])


def different_powers(instance: Instance, x: Array) -> Array:
    return jnp.sqrt(jnp.sum(jnp.exp((2 + 4 * _ramp(x)) * _log_size(_turned(instance, x)))))


def rotated_rastrigin(instance: Instance, x: Array) -> Array:
    return classic.rastrigin(
        _between_turns(instance, 10, _skewed(0.2, _oscillated(_turned(instance, x))))
    )


def weierstrass(instance: Instance, x: Array) -> Array:
    z = _between_turns(instance, 0.01, _oscillated(_turned(instance, x)))
    # For odd m, cos(2πm(z + ½)) + 1 is 2 sin²(πmz).
    terms = flat_loop(
        lambda v: sum((2 / 2**k * sin_pi_squared(3**k * v) for k in range(12)), 0 * v)
    )
    return 10 * jnp.mean(terms(z)) ** 3 + 10 / x.size * _outside(x)


def schaffer(condition: float, instance: Instance, x: Array) -> Array:
    z = _stretched(condition, _times(instance.second, _skewed(0.5, _turned(instance, x))))
    return classic.schaffer7(z) + 10 * _outside(x)


def griewank_rosenbrock(instance: Instance, x: Array) -> Array:
    terms = flat_loop(lambda r: r / 4000 + 2 * sin_pi_squared(r * (0.5 / math.pi)))
    return 10 * jnp.mean(terms(_turned_valley(instance, x)))


def schwefel(instance: Instance, x: Array) -> Array:
    v = 2 * x * jnp.sign(instance.minimizer) - _SCHWEFEL
    z = _stretched(10, v + jnp.pad(v[:-1], (1, 0)) / 4) + _SCHWEFEL
    return 4.189828872724339 + classic.schwefel(100 * z) / (100 * x.size) + 100 * _outside(z)


def gallagher(instance: Instance, x: Array) -> Array:
    centres, curvatures = instance.peaks
    heights = np.r_[10, np.linspace(1.1, 9.1, centres.shape[1] - 1)].astype(x.dtype)
    z = _times(instance.second, x)
    distances = summed(lambda k: curvatures[k] * (z[k, None] - centres[k]) ** 2, x.size)
    highest = largest(np.log(heights / 10) - distances / (2 * x.size))  # one exp instead of 101
    return _oscillated(-10 * jnp.expm1(highest)) ** 2 + _outside(x)


def katsuura(instance: Instance, x: Array) -> Array:
    return bases.katsuura(
        _between_turns(instance, 100, x - instance.minimizer), scale=1
    ) + _outside(x)


def lunacek(instance: Instance, x: Array) -> Array:
    v = 2 * x * jnp.sign(instance.minimizer) - 2.5
    return classic.lunacek(v, _between_turns(instance, 100, v)) + 1e4 * _outside(x)


FUNCTIONS: dict[int, Callable[[Instance, Array], Array]] = {
    1: lambda instance, x: sphere(x - instance.minimizer),
    2: lambda instance, x: _ellipsoid(_oscillated(x - instance.minimizer)),
    3: rastrigin,
    4: bueche_rastrigin,
    5: linear_slope,
    6: attractive_sector,
    7: step_ellipsoid,
    8: lambda instance, x: classic.rosenbrock(_valley_scale(x) * (x - instance.minimizer) + 1),
    9: lambda instance, x: jnp.sum(_turned_valley(instance, x)),
    10: lambda instance, x: _ellipsoid(_oscillated(_turned(instance, x))),
    11: lambda instance, x: bases.discus(_oscillated(_turned(instance, x))),
    12: bent_cigar,
    13: sharp_ridge,
    14: different_powers,
    15: rotated_rastrigin,
    16: weierstrass,
    17: partial(schaffer, 10),
    18: partial(schaffer, 1000),
    19: griewank_rosenbrock,
    20: schwefel,
    21: gallagher,
    22: gallagher,
    23: katsuura,
    24: lunacek,
}
