"""The 29 maps. docs/maps.md gives their sources, ranges and Lyapunov exponents."""

import math
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from chaosjax.maps._map import DOMAINS, Map, ParameterDomain, State

Number = Array | float
CATALOGUE: dict[str, Map] = {}
NOT_CHAOTIC = ("circle",)  # at the default parameters


def _map(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(step: Callable[..., Any]) -> Callable[..., Any]:
        CATALOGUE[step.__name__] = Map(step, **options)
        return step

    return register


def _needs(words: str, holds: Callable[..., bool]) -> Callable[[Any], Any]:
    """Limit the parameters that place a map's pieces or count its steps.

    The others stay free: a fixed point, a cycle or divergence is a regime that one may study.
    """

    def register(step: Callable[..., Any]) -> Callable[..., Any]:
        DOMAINS[id(step)] = ParameterDomain(words, holds)
        return step

    return register


def _frac(x: Array) -> Array:
    return x - jnp.floor(x)


@_map(span=(-1, 1))
def chebyshev(x: Array, order: Number = 4) -> Array:
    return jnp.cos(order * jnp.arccos(x))


@_map()
def circle(x: Array, a: Number = 0.5, b: Number = 0.2) -> Array:
    return _frac(x + b - a / (2 * math.pi) * jnp.sin(2 * math.pi * x))


@_map()
def gauss(x: Array) -> Array:
    return jnp.where(x == 0, 0, _frac(1 / x))


@_map()
@_needs("0 < p < 1", lambda p: 0 < p < 1)
def intermittency(x: Array, p: Number = 0.7, epsilon: Number = 1e-4, exponent: Number = 2) -> Array:
    laminar = epsilon + x + (1 - epsilon - p) * (x / p) ** exponent
    return jnp.where(x <= p, laminar, (x - p) / (1 - p))


@_map(span=(-1, 1))
def iterative(x: Array, a: Number = 0.7) -> Array:
    return jnp.sin(a * math.pi / x)


@_map()
@_needs("0 < p1 < p2 < 1", lambda p1, p2: 0 < p1 < p2 < 1)
def liebovitch(x: Array, p1: Number = 1 / 3, p2: Number = 2 / 3) -> Array:
    kept = jnp.asarray(1 - (p2 - p1), x.dtype)
    left = kept * p2 / p1 * x
    right = 1 - kept * (1 - p1) / (1 - p2) * (1 - x)
    return jnp.where(x <= p1, left, jnp.where(x <= p2, (p2 - x) / (p2 - p1), right))


@_map()
def logistic(x: Array, a: Number = 4) -> Array:
    return a * x * (1 - x)


@_map()
@_needs("-0.5 < p < 1", lambda p: -0.5 < p < 1)  # outside (0, 0.5) it is a chaotic tent
def piecewise(x: Array, p: Number = 0.4) -> Array:
    folded = jnp.where(x < 0.5, x, 1 - x)
    return jnp.where(folded < p, folded / p, (folded - p) / (0.5 - p))


@_map()
def sawtooth(x: Array, slope: Number = 1.9999) -> Array:
    return _frac(slope * x)


@_map()
def sine(x: Array, a: Number = 4) -> Array:
    return a / 4 * jnp.sin(math.pi * x)


@_map()
def singer(x: Array, mu: Number = 1.07, quartic: Number = 13.302875) -> Array:
    return mu * x * (7.86 + x * (-23.31 + x * (28.75 - quartic * x)))


@_map(start=(0.45, 0.92))  # seeds outside (0.4421, 0.9284) fall to 0
def sinusoidal(x: Array, a: Number = 2.3) -> Array:
    return a * x * x * jnp.sin(math.pi * x)


@_map()
@_needs("0 < peak < 1", lambda peak: 0 < peak < 1)
def tent(x: Array, peak: Number = 0.7) -> Array:
    return jnp.where(x < peak, x / peak, (1 - x) / (1 - peak))


STANDARD = tuple(CATALOGUE)


@_map(start=(-1, 1), span=(-1, 1))
def square(x: Array, a: Number = 2) -> Array:
    return 1 - a * x * x


@_map(start=(-1, 1), span=(-1, 1))
def cosine(x: Array, a: Number = 6) -> Array:
    return jnp.cos(a * x)


@_map()
def tent_symmetric(x: Array, slope: Number = 1.9999) -> Array:
    return slope * jnp.minimum(x, 1 - x)


@_map(start=(-4, 4), span=(-4, 4))
def sine_standard(x: Array, a: Number = 4) -> Array:
    return -a * jnp.sin(x)


@_map(start=(-3.04078, 3.04078), span=(-3.04078, 3.04078))
def circle_standard(x: Array, a: Number = 4.5) -> Array:
    return x - a * jnp.sin(x)


@_map(start=(-0.8, 0.89), span=(-0.81, 0.9))
def kent(x: Array, height: Number = 0.9, slope: Number = 1.9) -> Array:
    return height - slope * jnp.abs(x)


@_map(start=[(0.5, 2.5)] * 2, span=(0.69, 3.33))
def ushiki(x: Array, y: Array, a: Number = 3.7, b: Number = 0.1, c: Number = 0.15) -> State:
    return x * (a - x - b * y), y * (a - c * x - y)


@_map(start=[(-0.1, 0.1)] * 2, span=(-1.08, 1.19))
def lozi(x: Array, y: Array, a: Number = 1.75, b: Number = 0.3) -> State:
    return 1 - a * jnp.abs(x) + y, b * x


@_map(start=[(-0.1, 0.1)] * 2, span=(-1.29, 1.28))
def henon(x: Array, y: Array, a: Number = 1.4, b: Number = 0.3) -> State:
    return 1 - a * x * x + y, b * x


def _runge_kutta(velocity: Callable[..., State], state: State, dt: float) -> State:
    def moved(slope: State, time: float) -> State:
        return tuple(s + time * k for s, k in zip(state, slope, strict=True))

    k1 = velocity(*state)
    k2 = velocity(*moved(k1, dt / 2))
    k3 = velocity(*moved(k2, dt / 2))
    k4 = velocity(*moved(k3, dt))
    return moved(
        tuple(a + 2 * (b + c) + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)), dt / 6
    )


@_map(start=[(0.1, 0.5), (0.1, 0.5), (0, 0.5)], span=(-4.25, 1.9))
@_needs("steps ≥ 1", lambda steps: steps >= 1)
def wien(
    x: Array, y: Array, w: Array, gain: Number = 2.5, kick: Number = 5, steps: int = 30
) -> State:
    dt = FLOW_PERIODS[wien] / steps

    def velocity(x: Array, y: Array, w: Array) -> State:
        drive = -x + gain * (y - w)
        return drive, drive - y, jnp.where(y >= 1, kick - w, -w)

    def step(old: State, _: None) -> tuple[State, None]:
        x, y, w = _runge_kutta(velocity, old, dt)
        # This adds zero. Its derivative is the effect of switching earlier or later, which
        # differentiating the step function misses and which makes the oscillator chaotic.
        crossed = (y >= 1) != (old[1] >= 1)
        time_above = dt * (y + old[1] - 2) / (2 * jnp.where(crossed, jnp.abs(y - old[1]), 1))
        jump = jnp.where(crossed, kick * (time_above - lax.stop_gradient(time_above)), 0)
        return (x, y, w + jump), None

    start: State = x, y, w
    return lax.scan(step, start, length=int(steps))[0]


@_map(start=[(-10, 10), (-10, 10), (10, 40)], span=(-22.5, 22.5))
@_needs("steps ≥ 1", lambda steps: steps >= 1)
def lorenz(
    x: Array,
    y: Array,
    w: Array,
    sigma: Number = 10,
    rho: Number = 34,
    beta: Number = 8 / 3,
    steps: int = 25,
) -> State:
    def velocity(x: Array, y: Array, w: Array) -> State:
        return sigma * (y - x), x * (rho - w) - y, x * y - beta * w

    def step(old: State, _: None) -> tuple[State, None]:
        return _runge_kutta(velocity, old, FLOW_PERIODS[lorenz] / steps), None

    start: State = x, y, w
    return lax.scan(step, start, length=int(steps))[0]


@_map()
def cubic(x: Array, a: Number = 2.595) -> Array:
    return a * x * (1 - x * x)


@_map()
@_needs("0 < p < 1", lambda p: 0 < p < 1)
def bernoulli(x: Array, p: Number = 0.4) -> Array:
    return jnp.where(x <= 1 - p, x / (1 - p), (x - (1 - p)) / p)


def _blend(first: Array, second: Array, r: Number) -> Array:
    """The compound of two maps that is credited to Zhou, Bao and Chen (2014)."""
    return _frac(r / 4 * first + (1 - r / 4) * second)


@_map()
def logistic_tent(x: Array, r: Number = 0.3) -> Array:
    return _blend(logistic(x), tent_symmetric(x, 2), r)


@_map()
def logistic_sine(x: Array, r: Number = 2) -> Array:
    return _blend(logistic(x), sine(x), r)


@_map()
def tent_sine(x: Array, r: Number = 2) -> Array:
    return _blend(tent_symmetric(x, 2), sine(x), r)


# The time between two outputs of a flow, covered in `steps` steps of classical Runge-Kutta.
FLOW_PERIODS: dict[Callable[..., Any], float] = {wien: 1.5, lorenz: 0.5}
