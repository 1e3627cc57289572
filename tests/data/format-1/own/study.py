"""The call that made the folder beside it, with runs=2."""

import jax.numpy as jnp
import numpy as np

import chaosjax as cj


class Climber(cj.Algorithm):
    default_map = "tent"

    def init(self, run):
        run.evaluate(run.start(10))
        return run.lanes((10, run.dim))

    def step(self, lanes, run):
        run.evaluate(run.best.x + 0.1 * run.width * (lanes.value - 0.5))
        return run.advance(lanes)


def study(out, runs):
    t, box, composition = np.linspace(0, 2, 20), [(0, 5)] * 2, cj.problems.get("cec2014_f23", 2)

    def misfit(p, data):
        return jnp.sum((p[0] * jnp.exp(-p[1] * t) - data) ** 2)

    problems = [
        cj.Problem(misfit, box, "fit", (2 * np.exp(-t),), constraints=lambda p, _: 1 - p[0]),
        cj.Problem(lambda x: 2 * composition(x), box, "doubled"),
        cj.Problem(cj.host(lambda x: sum(v**2 for v in x)), box, "hosted"),
    ]
    chaos = cj.maps.Map(lambda x: 3.99 * x * (1 - x))
    return cj.sweep(
        Climber(), problems=problems, chaos=chaos, runs=runs, max_evals=300, out=out, progress=False
    )
