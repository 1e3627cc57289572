"""The dolphin swarm algorithm, and a reconstruction of its chaotic form."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, Presets, number, option, size
from chaosjax.algorithms._run import Points, Run

_FIRST = {"absolute": True, "speed": 1, "patience": 10, "acceleration": 1, "contraction": 3}
_SECOND = {"absolute": True, "speed": 2}


class Pod(NamedTuple):
    x: Array
    known: Points  # K: the best that each dolphin has found or heard of
    timers: Array  # TS: iterations until the dolphin of a row hears that of a column


def _cost_ratio(known: Array, found: Array) -> Array:
    """f(K)/f(L), extended to stay in [0, 1] when costs are negative, zero or infinite."""
    ratio = jnp.where(known > 0, known / found, jnp.where(found < 0, found / known, 0))
    return jnp.where(known == found, 1, ratio)


class DSA(Algorithm):
    """Dolphin swarm algorithm (Wu, Yao and Yang, 2016), as in Qiao and Yang (2019).

    1. Search: each dolphin probes X + τsb for τ = 1…T₁ along M random directions b. The best
       probe L replaces K if it is better.
    2. Call: a dolphin with a better K reaches another in ⌈distance / (As)⌉ iterations, or T₂.
    3. Reception: a dolphin takes the best K that reaches it, if that is better.
    4. Predation, with p = ‖X - K‖ and q = ‖L - K‖: if p ≤ T₁s, X ← K + (1 - 2/e)(X - K). Else X
       goes to a random point at p - (p + (p - q) f(K)/f(L))/e from K. If better, X replaces K.

    An iteration costs N (M T₁ + 1) evaluations.

    The paper's eq. 24 keeps the worse point, and its eq. 23 flips the sign of p - q; we follow
    neither. It omits M and T₁. Its absolute speeds stall in wide boxes, so here `speed` is a share
    of the width; the presets "experiment1" and "experiment2" restore them.

    Attributes:
        sounds, sound_steps, patience: M, T₁ and T₂.
        speed, acceleration, contraction: s, A and e.
        absolute: Measure speed and distances in the problem's own units.
    """

    presets: ClassVar[Presets] = {"experiment1": _FIRST, "experiment2": _SECOND}

    population: int = size(50)
    sounds: int = size(3)
    sound_steps: int = size(3)
    speed: float = number(0.1, low=1e-30)
    patience: int = number(20, low=1, whole=True)
    acceleration: float = number(2.0, low=1e-30)
    contraction: float = number(4.0, low=2)
    absolute: bool = option(False)

    def init(self, run: Run) -> Any:
        known = run.evaluate(run.start(self.population))
        return Pod(known.x, known, jnp.full((self.population,) * 2, self.patience, float))

    def step(self, state: Any, run: Run) -> Any:
        x, known, timers = state
        unit = 1.0 if self.absolute else run.scale

        def distance(a: Array, b: Array) -> Array:
            return jnp.linalg.norm(a / unit - b / unit, axis=-1)

        sounds = unit * self.speed * ops.directions(run, self.sounds, self.population)
        probes = jnp.concatenate([x + (tau + 1) * sounds for tau in range(self.sound_steps)])
        found = ops.best(run.evaluate(probes))
        known = ops.greedy(known, found)

        delay = jnp.ceil(ops.distances(x / unit) / (self.acceleration * self.speed))
        calling = known.cost[None] < known.cost[:, None]
        timers = jnp.where(calling, jnp.minimum(timers, jnp.maximum(delay, 1)), timers) - 1

        heard = jnp.where(timers <= 0, known.cost[None], jnp.inf)
        caller = ops.take(known.x, heard.argmin(axis=1))
        known = ops.greedy(known, Points(caller, heard.min(axis=1)))
        timers = jnp.where(timers <= 0, self.patience, timers)

        p, q = distance(x, known.x), distance(found.x, known.x)
        radius = p - (p + _cost_ratio(known.cost, found.cost) * (p - q)) / self.contraction
        far = unit * radius[:, None] * ops.directions(run, self.population)
        near = (1 - 2 / self.contraction) * (x - known.x)
        # Often K is the furthest probe, at exactly T₁s. The margin keeps rounding from deciding.
        within = p <= self.sound_steps * self.speed * (1 + 1e-5)
        pod = run.evaluate(known.x + ops.select(within, near, far))
        return Pod(pod.x, ops.greedy(known, pod), timers)


class CDSA(DSA):
    """Chaotic dolphin swarm algorithm: a RECONSTRUCTION of Qiao and Yang (2019).

    The paper gives only a flow chart, and does not say where chaos enters. Of the readings tried,
    this one came closest to its tables: after each `DSA` iteration, with w = 1 - t/T and z from
    k × D lanes, try the k points (1 - w) K + w (low + width z) round the best K, and keep the best
    if it is better. That costs k more evaluations, and favours the centre of the box. The paper's
    parameter u is unexplained, and left out.

    Attributes:
        trials: k.
    """

    default_map: ClassVar[str | None] = "kent"
    presets: ClassVar[Presets] = {"experiment1": _FIRST | {"trials": 10}, "experiment2": _SECOND}

    trials: int = size(20)

    def init(self, run: Run) -> Any:
        return super().init(run), run.lanes((self.trials, run.dim))

    def step(self, state: Any, run: Run) -> Any:
        pod, lanes = super().step(state[0], run), run.advance(state[1])
        leader = pod.known.cost.argmin()
        scattered = run.low + run.width * lanes.value
        trials = run.evaluate(run.progress * pod.known.x[leader] + (1 - run.progress) * scattered)
        winner = ops.best(trials)
        improved = (jnp.arange(self.population) == leader) & (winner.cost < pod.known.cost)
        return pod._replace(known=ops.select(improved, winner, pod.known)), lanes

    def plain_form(self) -> type[Algorithm]:
        return DSA
