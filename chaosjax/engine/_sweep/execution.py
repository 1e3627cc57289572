"""Compiling a sweep's program for the devices at hand, and running it on them."""

import sys
import time
from collections.abc import Generator, Iterator
from contextlib import closing
from typing import Any

import jax
import numpy as np
import pyarrow as pa
from tqdm import tqdm

from chaosjax._xla import fusion
from chaosjax.engine import _machine
from chaosjax.engine._sweep import batching, record, scheduler
from chaosjax.engine._sweep.grid import Grid
from chaosjax.engine._sweep.program import Branch, Data, Layout, Program
from chaosjax.problems._host import Host

_LEAST_CAPACITY = 500  # slots in a block, so that short runs share the cost of a call


def _capacity(layouts: list[Layout]) -> int:
    return max(_LEAST_CAPACITY, *(layout.size for layout in layouts))


class Execution:
    def __init__(
        self, grid: Grid, branches: list[Branch], data: Data, width: int | None, workers: int | None
    ) -> None:
        self.grid, self.branches, self.data = grid, branches, data
        self._width, self._workers = width, workers
        self.timing = {"compile_seconds": 0.0, "run_seconds": 0.0, "new_runs": 0}

    def layouts(self, platform: str, memory: int, halvings: int = 0) -> list[Layout]:
        layouts = []
        for branch in self.branches:
            if branch.on_host:
                layout = Layout()
            elif platform == "cpu" and self._width is None:
                layout = Layout(max(batching.cpu_width(branch) >> halvings, 1))
            else:
                most = self._width or batching.gpu_width(branch, memory)
                layout = batching.wide_layout(branch, self.grid.runs, most)
                for _ in range(halvings):
                    layout = batching.wide_layout(branch, self.grid.runs, max(layout.size // 2, 1))
            layouts.append(layout)
        return layouts

    def checked_layouts(self, device: Any, halvings: int = 0) -> list[Layout]:
        """The layouts for a device, or a refusal of what cannot fit in it."""
        memory = _machine.device_bytes(device)
        layouts = self.layouts(device.platform, memory, halvings)
        for branch, layout in zip(self.branches, layouts, strict=True):
            name = branch.variants[0].name
            _machine.require_runs(name, branch.dim, branch.plan.costs, memory, layout.size)
        for functions in self.data.functions:
            _machine.require_functions(functions, memory)
        return layouts

    def traced(self, layouts: list[Layout], device: Any) -> Any:
        sharding = jax.sharding.make_single_device_sharding(device)

        def on_device(value: Any) -> jax.ShapeDtypeStruct:
            kind = jax.typeof(value)
            return jax.ShapeDtypeStruct(
                kind.shape, kind.dtype, sharding=sharding, weak_type=kind.weak_type
            )

        program = Program(self.branches, layouts, _capacity(layouts))
        slots = np.zeros((program.capacity, 4), np.int32)
        arguments = self.data, np.int32(0), np.int32(0), slots, scheduler.halt_flags()
        options = fusion.compiler_options(device.platform, own_threads=True)
        return jax.jit(program.sweep, compiler_options=options).trace(
            *jax.tree.map(on_device, arguments)
        )

    def rows(
        self, devices: list[Any], pending: np.ndarray, total: int, progress: bool
    ) -> Generator[pa.Table, None, None]:
        """Yield the pending runs' rows. When memory runs out, go on with half the width."""
        halvings, done = 0, int(total - pending.sum())
        interval = 0.2 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10
        look: dict[str, Any] = {"unit": "run", "smoothing": 0, "mininterval": interval}
        shown = progress and pending.any()
        with tqdm(
            desc="compiling", total=int(total), initial=done, disable=not shown, **look
        ) as bar:
            while pending.any():
                layouts = self.checked_layouts(devices[0], halvings)
                try:
                    yield from self._attempt(layouts, devices, pending, bar)
                except jax.errors.JaxRuntimeError as error:
                    if "RESOURCE_EXHAUSTED" not in str(error):
                        raise
                    if all(layout.size == 1 for layout in layouts):
                        raise MemoryError(
                            f"even one run at a time does not fit: {error}"
                        ) from error
                    halvings += 1

    def _attempt(
        self, layouts: list[Layout], devices: list[Any], pending: np.ndarray, bar: Any
    ) -> Iterator[pa.Table]:
        groups = [
            group
            for index, (branch, layout) in enumerate(zip(self.branches, layouts, strict=True))
            for group in batching.batches(index, branch, layout, self.grid.series, pending)
        ]
        count = min(self._worker_count(devices), sum(len(group.rows) for group in groups))
        began = time.perf_counter()
        compilers = [self.traced(layouts, device).lower().compile for device in devices[:count]]
        ready = [
            scheduler.Worker(executable, jax.device_put(self.data, device), device)
            for executable, device in zip(scheduler.interruptible(compilers), devices, strict=False)
        ]
        self.timing["compile_seconds"] += time.perf_counter() - began
        bar.unpause()
        bar.set_description("running")
        workers = [ready[index % len(ready)] for index in range(count)]
        began = time.perf_counter()
        with closing(scheduler.blocks(workers, groups, _capacity(layouts), self._cancel)) as blocks:
            for rows, outcome in blocks:
                position = np.unravel_index(rows, self.grid.shape)
                yield record.rows(self.grid, position, outcome)
                pending[position] = False
                self.timing["new_runs"] += len(rows)
                bar.update(len(rows))
        self.timing["run_seconds"] += time.perf_counter() - began

    def _cancel(self) -> None:
        for problem in self.grid.problems:
            for function in (problem.f, problem.constraints):
                if isinstance(function, Host):
                    function._cancel()

    def _worker_count(self, devices: list[Any]) -> int:
        if self._workers is not None:
            return self._workers
        if any(branch.on_host for branch in self.branches):
            return 1  # a simulator need not be safe to call from several threads
        return max(len(devices), _machine.cores() if devices[0].platform == "cpu" else 1)
