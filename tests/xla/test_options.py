"""Users' objectives are compiled with our options, so those must not change any function."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy import special

import chaosjax as cj
from chaosjax._xla import compiler
from tests.helpers import quiet_sweep

NAMES = (
    "sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log log1p log2 "
    "sqrt cbrt round floor sinc"
)
FUNCTIONS = {name: getattr(jnp, name) for name in NAMES.split()} | {
    "arctan2": lambda x: jnp.arctan2(x, 1 - x),
    "power": lambda x: x ** (1 + x),
    "remainder": lambda x: 7 % x,
    "rsqrt": jax.lax.rsqrt,
    "sigmoid": jax.nn.sigmoid,
    "erf": special.erf,
    "erfc": special.erfc,
    "erfinv": special.erfinv,
    "gammaln": special.gammaln,
}


@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize("use", [(True, False), (False, False), (False, True)])
def test_elementary_functions_are_unchanged(wide, use):
    """With 512-bit vectors, JAX 0.10 gets the float64 arctangent wrong."""

    def everything(x):
        return {name: f(x) for name, f in FUNCTIONS.items()}

    options = compiler.options("cpu", *use) or None
    with jax.enable_x64(wide):
        x = jnp.linspace(0.05, 0.95, 54)
        ours, default = (jax.jit(everything, compiler_options=o)(x) for o in (options, None))
    tolerance = 1e-12 if wide else 1e-4
    close = jax.tree.map(
        lambda a, b: np.allclose(a, b, rtol=tolerance, atol=tolerance), ours, default
    )
    assert [name for name, same in close.items() if not same] == []


@pytest.mark.slow
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_they_are_unchanged_within_a_sweep(dtype):
    """XLA may make one kernel of the whole loop, with another code generator."""
    functions = {name: f for name, f in FUNCTIONS.items() if name != "gammaln"}  # it prevents that
    problems = [
        cj.Problem(lambda x, f=f: f(x).sum(), [(0.05, 0.95)] * 18, name=name)
        for name, f in functions.items()
    ]
    results = quiet_sweep("de", problems=problems, runs=1, iterations=20, dtype=dtype)
    with jax.enable_x64(dtype == "float64"):
        expected = [
            float(f(jnp.asarray(x, dtype)).sum())
            for f, x in zip(functions.values(), results.solutions, strict=True)
        ]
    np.testing.assert_allclose(results.runs["best"], expected, 1e3 * np.finfo(dtype).eps)
