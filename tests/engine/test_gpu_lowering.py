"""No GPU is needed to lower for one."""

import jax
import numpy as np

import chaosjax as cj
from chaosjax.engine._sweep import program as _program


def test_every_algorithm_lowers_for_cuda_in_wide_blocks(x64):
    problems = cj.problems.cec2014(10, [6, 23])
    study = cj.Sweep(cj.algorithms.names(), chaos=["tent", "lorenz"], problems=problems, runs=4)
    execution = study._execution()
    layouts = execution.layouts("gpu", 80 * 10**9)
    assert all(layout.strips == 2 for layout in layouts)
    program = jax.jit(_program.Program(execution.branches, layouts, capacity=16).sweep)
    block = np.int32(0), np.int32(0), np.zeros((16, 4), np.int32), np.zeros(2, np.int32)
    text = jax.export.export(program, platforms=["cuda"])(execution.data, *block).mlir_module()
    assert "callback" not in text
    assert "lapack" not in text
