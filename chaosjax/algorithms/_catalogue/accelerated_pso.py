"""Accelerated particle swarm optimization, plain and chaotic."""

from typing import Any, ClassVar

from jax import Array
from jax.typing import ArrayLike

from chaosjax.algorithms import operators as ops
from chaosjax.algorithms._protocol import Algorithm, number, size
from chaosjax.algorithms._run import Run


class AcceleratedPSO(Algorithm):
    """Accelerated PSO (Yang, 2008): a swarm with no velocities and no memory.

        x ← (1 - β) x + βg + α N(0, 1),

    with g the best point so far. An iteration costs N evaluations.

    Yang shrinks α by a fixed factor each iteration. Here it starts at `noise` × the box's width,
    and falls by the factor `final_noise` over the budget.

    Attributes:
        attraction: β.
    """

    name: ClassVar[str] = "accelerated_pso"

    population: int = size(30)
    attraction: float = number(0.5)
    noise: float = number(0.2, low=0)
    final_noise: float = number(1e-4, low=0)

    def init(self, run: Run) -> Any:
        return run.evaluate(run.start(self.population)).x

    def step(self, state: Any, run: Run) -> Any:
        return self._fly(state, run, self.attraction)

    def _fly(self, x: Array, run: Run, attraction: ArrayLike) -> Array:
        spread = self.noise * ops.fade(run, self.final_noise) * run.width
        return run.evaluate(x + attraction * (run.best.x - x) + spread * run.normal(x.shape)).x


class CAPSO(AcceleratedPSO):
    """Chaotic accelerated PSO (Gandomi, Yun, Yang and Talatahari, 2013).

    `AcceleratedPSO` with β from one orbit, which starts at `attraction` and advances every
    iteration.
    """

    default_map: ClassVar[str | None] = "sinusoidal"

    attraction: float = number(0.7, each_step=False)

    def init(self, run: Run) -> Any:
        return super().init(run), run.lanes(start=self.attraction)

    def step(self, state: Any, run: Run) -> Any:
        orbit = run.advance(state[1])
        return self._fly(state[0], run, orbit.value), orbit

    def plain_form(self) -> Algorithm:
        shared = ("population", "noise", "final_noise")  # `attraction` means something else there
        return AcceleratedPSO(**{name: getattr(self, name) for name in shared})
