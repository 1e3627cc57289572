"""The classic functions with their boxes and optima, and the suites of four papers."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from chaosjax import _checks, _memory
from chaosjax.problems._problem import Problem, built_in
from chaosjax.problems._suites import classic as c

_BYTES_PER_COORDINATE = 64  # at least, while a box and a minimizer are made and checked


class Entry(NamedTuple):
    function: Callable[..., Array]
    box: Any  # a radius, or a (low, high) pair for each coordinate
    minimizer: Any = 0.0  # a tuple fixes the dimension
    optimum: float = 0.0  # per coordinate, unless the dimension is fixed
    dims: tuple[int, ...] = (30,)  # the first is the default
    least_dim: int = 1
    global_optimum: bool = True
    noisy: bool = False

    @property
    def fixed_dim(self) -> int | None:
        return len(self.minimizer) if isinstance(self.minimizer, tuple) else None

    def problem(self, name: str, dim: int | None) -> Problem:
        default = self.fixed_dim or self.dims[0]
        dim = (
            default if dim is None else _checks.whole_number(f"dim of {name}", dim, self.least_dim)
        )
        if self.fixed_dim not in (None, dim):
            raise ValueError(f"{name} is defined for dim={self.fixed_dim} only, not dim={dim}")
        _memory.require(_BYTES_PER_COORDINATE * dim, f"{name} at dim={dim}", "use a smaller dim")
        problem = Problem(
            self.function,
            [(-self.box, self.box)] * dim if np.ndim(self.box) == 0 else self.box,
            name=name,
            optimum=self.optimum * (1 if self.fixed_dim else dim),
            minimizer=np.broadcast_to(self.minimizer, dim),
            noisy=self.noisy,
        )
        return built_in(problem, self.global_optimum)


CLASSIC = {
    entry.function.__name__: entry
    for entry in [
        Entry(c.sphere, 100),
        Entry(c.sum_squares, 10),
        Entry(c.rotated_hyper_ellipsoid, 65.536),
        Entry(c.schwefel_1_2, 100),
        Entry(c.schwefel_2_22, 10),
        Entry(c.zakharov, 10),
        Entry(c.rosenbrock, 30, minimizer=1.0, least_dim=2),
        Entry(c.rastrigin, 5.12),
        Entry(c.griewank, 600),
        Entry(c.ackley, 32.768),
        Entry(c.schwefel, 500, 420.968746359982, -418.9828872724337, global_optimum=False),
        Entry(c.styblinski_tang, 5, -2.903534027771177, -39.16616570377142),
        Entry(c.levy, 10, minimizer=1.0),
        Entry(c.penalized, 50, minimizer=1.0),
        Entry(c.schaffer, 100, (0.0, 0.0)),
        Entry(c.goldstein_price, 2, (0.0, -1.0), 3.0),
        Entry(c.six_hump_camel, 5, (0.0898420131003181, -0.7126564030207396), -1.0316284534898774),
        Entry(c.branin, [(-5, 10), (0, 15)], (math.pi, 2.275), 5 / (4 * math.pi)),
    ]
}


def _used(name: str, radius: float, *dims: int, **changes: Any) -> Entry:
    return CLASSIC[name]._replace(box=radius, dims=dims, **changes)


_DOLPHIN_DIMS = (10, 20, 30, 40, 50)
_PAPERS = {
    "fish": [
        _used("rastrigin", 5.12, 15),
        _used("griewank", 100, 15),
        _used("styblinski_tang", 5, 15),
        _used("schwefel_1_2", 100, 15, function=c.truncated_ellipsoid),
        _used("ackley", 32.7, 15),
        _used("sphere", 100, 15),
        _used("rosenbrock", 10, 15),
        _used("zakharov", 10, 15),
    ],
    "bat": [
        _used("sphere", 10, 30, function=c.norm),
        _used("schwefel_2_22", 10, 20),
        _used("rosenbrock", 10, 10),
        _used("ackley", 10, 10, function=partial(c.ackley, decay=0.02)),
        _used("griewank", 10, 10),
        _used("penalized", 10, 10, function=partial(c.penalized, last_ripple=0.0)),
    ],
    "beetle": [
        _used("schaffer", 100, 2, function=partial(c.schaffer, offset=-1.0), optimum=-1.0),
        _used("schwefel", 500, 2, 10, 30),
        _used("ackley", 32, 10, 30),
        _used("goldstein_price", 2, 2),
        _used("six_hump_camel", 5, 2),
        _used("branin", 5, 2),
    ],
    "dolphin": [
        _used("rastrigin", 5, *_DOLPHIN_DIMS),
        _used("levy", 10, *_DOLPHIN_DIMS),  # the paper gives no box; this is the usual one
        _used("rotated_hyper_ellipsoid", 65.536, *_DOLPHIN_DIMS),
        _used("sum_squares", 5.12, *_DOLPHIN_DIMS),
    ],
}
PAPERS = {
    paper: {f"{paper}_f{number}": entry for number, entry in enumerate(entries, 1)}
    for paper, entries in _PAPERS.items()
}
