"""Carrying out a call of `minimize`, or all the calls under a `vmap`, through the executor."""

import math
from collections import deque
from contextlib import closing
from functools import partial
from typing import Any

import jax
import numpy as np

from chaosjax._xla import compiler, context, vmaps
from chaosjax.engine import _machine
from chaosjax.engine._blocks import executor, widths
from chaosjax.engine._blocks.executor import Block, Group
from chaosjax.engine._minimize import program
from chaosjax.engine._minimize.solution import Solution, solution
from chaosjax.engine._minimize.watching import Watcher
from chaosjax.engine._run import Inputs, Outcome, Packed, Plan, blank_rows, stepped

_BLOCK_RUNS, _BLOCK_BYTES = 64, 2**25


def solved(plan: Plan, inputs: Inputs, watcher: Watcher) -> Solution:
    """The solution of a call: computed now, or traced if the user is compiling it."""
    if not context.being_compiled():
        like = solution(Outcome.unpacked(*blank_rows((), plan.algorithm.kind.dim, np)))
        if found := vmaps.all_at_once(partial(_executed, plan, watcher), inputs, like):
            return found
    return program.inline(plan, inputs)


def _executed(plan: Plan, watcher: Watcher, calls: vmaps.Calls) -> Solution | None:
    """Run the calls where their data is. None leaves them to JAX, which can use several devices."""
    placed = [leaf for leaf in calls.leaves if getattr(leaf, "committed", False)]
    homes = {device for leaf in placed for device in leaf.devices()}
    if not calls.total or (len(homes) > 1 and not watcher.watches):
        return None
    with jax.default_device(homes.pop() if homes else context.setting("default_device")):
        runs = _Runs(plan, calls, _machine.devices()[0])
        if watcher.watches or runs.first.functions.on_host:
            runs.stepped(watcher)
        else:
            runs.compiled()
        end = Outcome.unpacked(*(part.reshape(*calls.shape, -1) for part in runs.outcomes))
        found = solution(end, watcher.stopped)
        return jax.device_put(found) if calls.shape else found


class _Runs:
    """A run for each call. Either method fills in their `outcomes`."""

    def __init__(self, plan: Plan, calls: vmaps.Calls, device: Any) -> None:
        self._plan, self._calls, self._device = plan, calls, device
        self.first: Inputs = calls.argument(0)
        self.outcomes = blank_rows((calls.total,), plan.algorithm.kind.dim, np)

    def _store(self, start: int, count: int, computed: Packed) -> None:
        for whole, part in zip(self.outcomes, computed, strict=True):
            place = whole[start : start + count]
            place[:] = np.atleast_2d(part)[: len(place)]

    def stepped(self, watcher: Watcher) -> None:
        has_callback = watcher.callback is not None
        stepper = stepped.Stepper(self._plan, self.first, self._device, each_step=has_callback)

        def work(block: Block, halt: np.ndarray) -> None:
            inputs = self._calls.argument(block.start)
            for role, call in inputs.functions.on_host.items():
                if call.data:  # some of its arguments are vmapped
                    call.bound(hosts[role])
            run = stepped.SteppedRun(stepper, inputs, hosts, halt)
            watcher.follow(run)
            self._store(block.start, 1, run.packed())

        with stepped.callers(self.first.functions) as hosts:
            # The user's Python runs on the user's thread, which alone sees signals.
            _finish([work], Group(self._calls.total, 1), on_caller=has_callback or bool(hosts))

    def compiled(self) -> None:
        algorithm, functions, device = self._plan.algorithm, self.first.functions, self._device
        if device.platform == "cpu":
            widest = widths.for_cpu_fits(algorithm, functions) if self._calls.shape else 1
        else:
            sizes = _machine.device_bytes(device), widths.objective_bytes(algorithm, functions)
            widest = min(widths.for_gpu(algorithm, *sizes), self._calls.total)
        retries = executor.Retries()
        while True:
            with retries.attempt(width := max(widest >> retries.halvings, 1)):
                return self._in_blocks(width)

    def _in_blocks(self, width: int) -> None:
        plan, calls, device = self._plan, self._calls, self._device
        workers = min(executor.worker_count([device], on_host=False), calls.total)
        options, shared = plan.options(self.first.functions, device), calls.shared
        if calls.shape:
            options = compiler.options(device.platform, own_threads=workers > 1)
            shared = jax.device_put(shared)  # once, for all blocks
        carries = [plan.carry_into(index) for index in range(1, len(plan.phases))]
        row = jax.tree.leaves((calls.rows(0), carries))
        row_bytes = sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in row)
        batches = max(min(_BLOCK_RUNS, _BLOCK_BYTES // max(row_bytes, 1)) // width, 1)
        capacity = batches * width
        programs = compiler.executables(program.jobs(plan, calls, width, capacity, device, options))

        def work(block: Block, halt: np.ndarray) -> None:
            start, carry = block.start * width, None
            rows = calls.rows(start + np.arange(capacity))
            flags = jax.device_put(halt, may_alias=True)
            for phase in programs:
                carry = phase(shared, rows, carry, np.int32(block.length), flags)
            self._store(start, block.length * width, jax.device_get(carry))

        _finish([work] * workers, Group(-(-calls.total // width), batches))


def _finish(workers: list[executor.Worker[None]], group: Group, on_caller: bool = False) -> None:
    with closing(executor.blocks(workers, [group], on_caller)) as blocks:
        deque(blocks, maxlen=0)
