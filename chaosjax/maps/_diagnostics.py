"""Measurements of a map: is it chaotic, and what do its numbers look like?"""

from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from chaosjax import _checks, _names
from chaosjax._origin import warn
from chaosjax._xla import context, random
from chaosjax.maps._catalogue import CATALOGUE, FLOW_PERIODS, NOT_CHAOTIC
from chaosjax.maps._controls import Control
from chaosjax.maps._lanes import Lanes, Source, first_lanes
from chaosjax.maps._map import Map, State
from chaosjax.maps._registry import get, orbit

_LANES = 64
_LEAST_CHAOTIC = 0.01  # an exponent of zero is measured to well within this
_MOST_ESCAPES = 0.01
_FAR = 1e30


def _dynamical(chaos: str | Map) -> Map:
    chosen = get(chaos)
    if isinstance(chosen, Control):
        raise ValueError(f"{chosen.label} is a control: it draws independent numbers, not an orbit")
    return chosen


def _stretch(
    transition: Callable[[State], State], state: State, tangent: State
) -> tuple[State, State, Array]:
    """One step of a state and of a unit tangent vector, and how much that vector grew."""
    state, image = jax.jvp(transition, (state,), (tangent,))
    growth = jnp.linalg.norm(jnp.stack(image), axis=0)
    usable = jnp.isfinite(growth) & (growth > 0)
    return (
        state,
        tuple(jnp.where(usable, a / growth, b) for a, b in zip(image, tangent, strict=True)),
        growth,
    )


@partial(jax.jit, static_argnames=("chosen", "steps"))
def _follow(chosen: Map, steps: int, seed: Any) -> tuple[Array, Array, Array]:
    """The mean log growth of a tangent vector, and the shares of steps that diverge or escape.

    The guard's new seeds would count a periodic orbit's approach again and again. So a second set
    of lanes, which gives the growth, is seeded afresh only if it is lost, or stuck where it is
    unstable.
    """

    def step(carry: tuple[Lanes, State, State], _: None) -> tuple[Any, State]:
        lanes, free, tangent = carry
        transition = jax.vmap(lambda state: chosen._apply(state, lanes.steps + 1))
        escaped = chosen._escaped(transition(lanes.state))
        lanes = Source((chosen,)).advance(lanes)
        moved, tangent, growth = _stretch(transition, free, tangent)
        lost = ~jnp.isfinite(jnp.stack(moved)).all(axis=0)
        stuck = (jnp.stack(moved) == jnp.stack(free)).all(axis=0) & (growth > 1)
        free = tuple(
            jnp.where(lost | stuck, *pair) for pair in zip(lanes.state, moved, strict=True)
        )
        return (lanes, free, tangent), (growth, lost | (jnp.abs(moved[0]) > _FAR), escaped)

    lanes = first_lanes(chosen, seed, (_LANES,))
    tangent = tuple(jnp.ones_like(variable) for variable in lanes.state)
    growth, far, escaped = lax.scan(step, (lanes, lanes.state, tangent), length=steps)[1]
    # The first tenth lets the tangent turn towards the direction that grows fastest.
    return jnp.nanmean(jnp.log(growth[steps // 10 :])), far.any(axis=0).mean(), escaped.mean()


def _measure(chosen: Map, steps: int = 2000, seed: int = 0) -> tuple[float, float]:
    """The exponent, NaN if most orbits diverge; and the share of steps that leave the span."""
    return _measured(chosen, chosen._version(), steps, seed)


@lru_cache(maxsize=256)
def _measured(chosen: Map, _version: Hashable, steps: int, seed: int) -> tuple[float, float]:
    with context.eagerly_in_float64(), chosen._as_it_is_now():
        exponent, diverged, escaped = map(float, _follow(chosen, steps, random.seed_words(seed)))
    return np.nan if diverged > 0.5 else exponent / FLOW_PERIODS.get(chosen._step, 1), escaped


def lyapunov(chaos: str | Map, steps: int = 2000, seed: int = 0) -> float:
    """The largest Lyapunov exponent: per step, or per unit time for a flow.

    It comes from automatic differentiation along 64 orbits, which may leave the map's span. Above
    0 means chaos. If they diverge it is NaN, with a warning.
    """
    chosen = _dynamical(chaos)
    exponent = _measure(chosen, _checks.whole_number("steps", steps, low=1), seed)[0]
    if np.isnan(exponent):
        warn(
            f"map {chosen.label} has no exponent: its orbits diverge; see its parameters and start"
        )
    return exponent


def is_chaotic(chosen: Map) -> bool | None:
    """Whether a map is chaotic; None for a control. A changed or user's map is measured."""
    if isinstance(chosen, Control):
        return None
    if chosen == CATALOGUE.get(chosen.name):
        return chosen.name not in NOT_CHAOTIC
    return _measure(chosen)[0] > _LEAST_CHAOTIC


def warn_if_escaping(chosen: Map) -> None:
    """Warn if a map keeps leaving its span, so that the guard's draws replace its orbit."""
    if isinstance(chosen, Control) or chosen == CATALOGUE.get(chosen.name):
        return
    if (share := _measure(chosen)[1]) > _MOST_ESCAPES:
        warn(
            f"map {chosen.label} leaves its span {chosen._settings['span']} in {share:.0%} of "
            "steps, so its numbers are not its own orbit; give it a `span` and `start` that fit"
        )


def histogram(chaos: str | Map, bins: int = 50, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """The density of a map's outputs over [0, 1], and the bins' edges."""
    bins = _checks.whole_number("bins", bins, low=1)
    return np.histogram(orbit(chaos, 2000, seed, lanes=_LANES), bins, (0, 1), density=True)


def autocorrelation(chaos: str | Map, lags: int = 20, seed: int = 0) -> np.ndarray:
    """The correlation of outputs 0, 1, ..., `lags` steps apart; NaN if they are constant."""
    lags = _checks.whole_number("lags", lags, low=0)
    values = orbit(chaos, 2000 + lags, seed, lanes=_LANES)
    if np.ptp(values) == 0:
        return np.full(lags + 1, np.nan)
    values -= values.mean()
    products = np.array(
        [np.mean(values[:2000] * values[lag : lag + 2000]) for lag in range(lags + 1)]
    )
    return products / products[0]


def cycle(
    chaos: str | Map, steps: int = 20_000, seed: int = 0, dtype: Any = "float64"
) -> int | None:
    """The period of the cycle that one orbit ends in with the guard off: 1 for a fixed point.

    None if its second half does not repeat, to within rounding.
    """
    steps = _checks.whole_number("steps", steps, low=4)
    values = orbit(_dynamical(chaos).replace(guard=False), steps, seed, dtype=dtype)[steps // 2 :]
    tolerance = 16 * np.finfo(values.dtype).eps
    for period in np.flatnonzero(np.abs(values[-2::-1] - values[-1]) <= tolerance) + 1:
        if (
            2 * period <= len(values)
            and np.abs(values[period:] - values[:-period]).max() <= tolerance
        ):
            return int(period)
    return None


@partial(jax.jit, static_argnames=("chosen", "parameter", "steps"))
def _scan_parameter(chosen: Map, parameter: str, values: Array, steps: int, seed: Any) -> Any:
    def follow(value: Array) -> tuple[Array, Array]:
        def step(carry: tuple[State, State], count: Array) -> tuple[tuple[State, State], State]:
            state, tangent, growth = _stretch(
                lambda old: chosen._apply(old, count, **{parameter: value}), *carry
            )
            return (state, tangent), (state[0], jnp.log(growth))

        start = first_lanes(chosen.replace(burn_in=0), seed, ()).state
        state = tuple(variable[0] for variable in start)
        carry = state, tuple(map(jnp.ones_like, state))
        states, logs = lax.scan(step, carry, jnp.arange(1, 2 * steps + 1))[1]
        return states[steps:], jnp.where(jnp.isfinite(states[-1]), logs[steps:].mean(), jnp.nan)

    return jax.vmap(follow)(values)


def bifurcation(
    chaos: str | Map, parameter: str, values: ArrayLike, steps: int = 500, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """For each value of a parameter, the states that an orbit settles on, and its exponent.

    Returns:
        The first variable, unscaled and unguarded, with shape (values, steps), after as many
        steps of burn-in; and the Lyapunov exponents, NaN where the orbit diverges.
    """
    chosen = _dynamical(chaos)
    known = [
        name for name in chosen.parameters if not (chosen._step in FLOW_PERIODS and name == "steps")
    ]
    parameter = _names.lookup(f"{chosen.name} parameter", parameter, known)
    grid = np.array([_checks.real_number(parameter, value) for value in np.ravel(values)])
    steps = _checks.whole_number("steps", steps, low=1)
    with jax.enable_x64(True), chosen._as_it_is_now():
        states, exponents = _scan_parameter(chosen, parameter, grid, steps, random.seed_words(seed))
    return np.array(states), np.array(exponents) / FLOW_PERIODS.get(chosen._step, 1)
