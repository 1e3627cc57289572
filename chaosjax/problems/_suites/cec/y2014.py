"""How the 30 functions are put together from the bases (Liang, Qu and Suganthan, 2013)."""

import math
from functools import cache, partial
from importlib.resources import files
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax.problems._suites.cec import bases as b
from chaosjax.problems._suites.cec import composition
from chaosjax.problems._suites.cec.composition import Base, Part

DIMENSIONS = (2, 10, 20, 30, 50, 100)
SHUFFLED = (17, 18, 19, 20, 21, 22, 29, 30)


class Component(NamedTuple):
    base: Base
    weight: float = 1.0  # λ
    spread: float = 1.0  # σ
    rotated: bool = True


def _hybrid(parts: tuple[tuple[float, Base], ...], z: Array) -> Array:
    cuts = np.cumsum([math.ceil(share * z.size) for share, _ in parts[:-1]])
    groups = jnp.split(z, cuts)
    return sum(
        (base(g) for (_, base), g in zip(parts, groups, strict=True)), jnp.zeros((), z.dtype)
    )


def hybrid(*parts: tuple[float, Base]) -> Base:
    return partial(_hybrid, parts)


_BASES: list[Base] = [
    b.elliptic, b.cigar, b.discus, b.rosenbrock, b.ackley, b.weierstrass, b.griewank, b.rastrigin,
    b.rastrigin, b.schwefel, b.schwefel, b.katsuura, b.happycat, b.hgbat, b.griewank_rosenbrock,
    b.scaffer,
    hybrid((0.3, b.schwefel), (0.3, b.rastrigin), (0.4, b.elliptic)),
    hybrid((0.3, b.cigar), (0.3, b.hgbat), (0.4, b.rastrigin)),
    hybrid((0.2, b.griewank), (0.2, b.weierstrass), (0.3, b.rosenbrock), (0.3, b.scaffer)),
    hybrid((0.2, b.hgbat), (0.2, b.discus), (0.3, b.griewank_rosenbrock), (0.3, b.rastrigin)),
    hybrid((0.1, b.scaffer), (0.2, b.hgbat), (0.2, b.rosenbrock), (0.2, b.schwefel),
           (0.3, b.elliptic)),
    hybrid((0.1, b.katsuura), (0.2, b.happycat), (0.2, b.griewank_rosenbrock), (0.2, b.schwefel),
           (0.3, b.ackley)),
]  # fmt: skip

_COMPOSITIONS: dict[int, list[tuple]] = {
    23: [(b.rosenbrock, 1, 10), (b.elliptic, 1e-6, 20), (b.cigar, 1e-26, 30), (b.discus, 1e-6, 40),
         (b.elliptic, 1e-6, 50, False)],
    24: [(b.schwefel, 1, 20, False), (b.rastrigin, 1, 20), (b.hgbat, 1, 20)],
    25: [(b.schwefel, 0.25, 10), (b.rastrigin, 1, 30), (b.elliptic, 1e-7, 50)],
    26: [(b.schwefel, 0.25, 10), (b.happycat, 1, 10), (b.elliptic, 1e-7, 10),
         (b.weierstrass, 2.5, 10), (b.griewank, 10, 10)],
    27: [(b.hgbat, 10, 10), (b.rastrigin, 10, 10), (b.schwefel, 2.5, 10), (b.weierstrass, 25, 20),
         (b.elliptic, 1e-6, 20)],
    28: [(b.griewank_rosenbrock, 2.5, 10), (b.happycat, 10, 20), (b.schwefel, 2.5, 30),
         (b.scaffer, 5e-4, 40), (b.elliptic, 1e-6, 50)],
    29: [(_BASES[16], 1, 10), (_BASES[17], 1, 30), (_BASES[18], 1, 50)],
    30: [(_BASES[19], 1, 10), (_BASES[20], 1, 30), (_BASES[21], 1, 50)],
}  # fmt: skip


def defined_functions(dim: int) -> list[int]:
    return [number for number in range(1, 31) if dim > 2 or number not in SHUFFLED]


def components(number: int) -> list[Component]:
    if number in _COMPOSITIONS:
        return [Component(*row) for row in _COMPOSITIONS[number]]
    return [Component(_BASES[number - 1], rotated=number not in (8, 10))]


@cache
def tables(number: int, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each component's shift and rotation. A hybrid's shuffle is folded into its matrix."""
    path = files(__package__) / "data" / "2014" / f"d{dim}.npz"
    with path.open("rb") as file, np.load(file) as data:
        shifts, rotations = data[f"shift_{number}"], data[f"rotation_{number}"]
        if number in SHUFFLED:
            rotations = np.take_along_axis(rotations, data[f"order_{number}"][..., None], axis=1)
    return shifts, rotations


def _parts(number: int, x: Array) -> list[Part]:
    shifts, rotations = (table.astype(x.dtype) for table in tables(number, x.size))
    return [
        Part(part.base, shift, rotation if part.rotated else None, part.weight, part.spread)
        for part, shift, rotation in zip(components(number), shifts, rotations, strict=True)
    ]


def evaluate(number: int, x: Array) -> Array:
    """Function `number` at one point, with its bias."""
    return composition.value(_parts(number, x), x) + 100 * number


def evaluate_any(numbers: tuple[int, ...], index: Array, x: Array) -> Array:
    """Function `numbers[index]`, for a traced index."""
    functions = [_parts(number, x) for number in numbers]
    return composition.value_of_any(functions, index, x) + 100 * jnp.array(numbers, x.dtype)[index]
