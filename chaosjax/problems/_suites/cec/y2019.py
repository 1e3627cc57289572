"""CEC 2019, the 100-digit challenge (Price, Awad, Ali and Suganthan, 2018). Every optimum is 1."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from chaosjax._xla.products import dot
from chaosjax.problems._suites.cec import bases as b
from chaosjax.problems._suites.cec.edition import Edition, Function, components
from chaosjax.problems._suites.papers import Entry

_HILBERT = 1 / np.add.outer(np.arange(4), np.arange(1, 5))


def chebyshev(x: Array) -> Array:
    """Storn's Chebyshev fitting problem, as the organisers' code has it.

    Unlike the report's, the code's penalty at 1.2 vanishes for the polynomial 0.
    """
    powers = np.vander(np.r_[np.arange(289) / 144 - 1, 1.2], 9).astype(x.dtype)
    values = dot(powers, x)
    beyond = jnp.where(values[-1] < 72.66066688, 2 * values[-1] ** 2, 0)
    return 1 + jnp.sum(jnp.maximum(jnp.abs(values[:-1]) - 1, 0) ** 2) + beyond


def hilbert(x: Array) -> Array:
    product = dot(_HILBERT.astype(x.dtype), x.reshape(4, 4))
    return 1 + jnp.sum(jnp.abs(product - jnp.eye(4, dtype=x.dtype)))


def lennard_jones(x: Array) -> Array:
    atoms, (first, second) = x.reshape(6, 3), np.triu_indices(6, 1)
    u = jnp.sum((atoms[first] - atoms[second]) ** 2, axis=1) ** 3
    return 1 + 12.7120622568 + jnp.sum(jnp.where(u > 1e-10, (1 / u - 2) / u, 1e20))


_OCTAHEDRON = 0.70394685 * np.r_[np.eye(3), -np.eye(3)]
WITHOUT_DATA = {
    "cec2019_f1": Entry(chebyshev, 8192, (0.0,) * 9, 1.0),
    "cec2019_f2": Entry(hilbert, 16384, tuple(np.linalg.inv(_HILBERT).round().ravel()), 1.0),
    "cec2019_f3": Entry(lennard_jones, 4, tuple(_OCTAHEDRON.ravel()), 1.0),
}

_BASES = [b.rastrigin, b.griewank, b.weierstrass, b.schwefel, b.scaffer, b.happycat, b.ackley]
_FUNCTIONS = {k: Function(1, k, components(base)) for k, base in enumerate(_BASES, 4)}

EDITION = Edition("cec2019", 2019, _FUNCTIONS, {10: list(_FUNCTIONS)})
