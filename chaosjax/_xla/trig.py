"""Sines and cosines as polynomials, which XLA fuses and vectorises where `jnp.cos` is slow.

Each is accurate to a few units in the last place of 1, after the rounding of its argument.
"""

import math

import jax.numpy as jnp
from jax import Array

_SIN_PI_SERIES = [(-1) ** k * math.pi ** (2 * k + 1) / math.factorial(2 * k + 1) for k in range(10)]


def sin_pi_squared(x: Array) -> Array:
    """sin²(πx), with full relative accuracy near its zeros."""
    reduced = x - jnp.round(x)
    square = reduced * reduced
    *lower, highest = _SIN_PI_SERIES if reduced.dtype == jnp.float64 else _SIN_PI_SERIES[:6]
    series: Array | float = highest
    for coefficient in reversed(lower):
        series = series * square + coefficient
    return square * series * series


def cos_2pi(x: Array) -> Array:
    return 1 - 2 * sin_pi_squared(x)


def cos(x: Array) -> Array:
    return cos_2pi(x * (0.5 / math.pi))


def sin(x: Array) -> Array:
    return cos_2pi(x * (0.5 / math.pi) - 0.25)
