"""No GPU is needed to lower for one."""

from types import SimpleNamespace

import jax
import pytest

import chaosjax as cj


@pytest.mark.parametrize(
    "names",
    [["csbo", "cmaes"], pytest.param(cj.algorithms.names(), marks=pytest.mark.slow)],
    ids=["two", "all"],
)
def test_algorithms_lower_for_cuda_in_wide_blocks(names, x64):
    problems = cj.problems.cec2014(10, [6, 23])
    study = cj.Sweep(names, chaos=["tent", "lorenz"], problems=problems, runs=4)
    execution = study._execution()
    layouts = execution.layouts("gpu", 80 * 10**9)
    assert all(layout.strips == 2 for layout in layouts)
    job = execution.job(range(len(layouts)), layouts, SimpleNamespace(platform="gpu"))
    leaves, tree = jax.tree.flatten(job.arguments)
    program = jax.jit(lambda *flat: job.function(job.static, *tree.unflatten(flat)))
    text = jax.export.export(program, platforms=["cuda"])(*leaves).mlir_module()
    assert "callback" not in text
    assert "lapack" not in text
