"""Compiling a sweep's programs for the devices at hand, and running them through the executor."""

import time
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

import jax
import numpy as np
import pyarrow as pa

from chaosjax._xla import compiler
from chaosjax.engine import _cards, _machine, _progress
from chaosjax.engine._blocks import executor, widths
from chaosjax.engine._blocks.executor import Block, Group
from chaosjax.engine._run import Budget, Outcome, Packed, stepped, trace_problem
from chaosjax.engine._sweep import batching, program, record
from chaosjax.engine._sweep.batching import Batches
from chaosjax.engine._sweep.branches import PROBLEM, branches
from chaosjax.engine._sweep.grid import Grid
from chaosjax.engine._sweep.layout import Layout

_MOST_PROGRAMS = 48  # at once; each takes tens of MB, and hundreds of the system's memory maps
_MAPS_PER_PROGRAM = 12  # so many take about as much again

Worker = executor.Worker[Packed]


def _picks(groups: list[Batches], block: Block) -> np.ndarray:
    return groups[block.group].picks[block.start : block.start + block.length].reshape(-1, 4)


class Execution:
    """Make it in the sweep's precision. It traces the user's code as it is now."""

    def __init__(
        self, grid: Grid, budget: Budget, seed: int, width: int | None, workers: int | None
    ) -> None:
        self.grid, self._width, self._workers = grid, width, workers
        self.branches = branches(grid, budget, seed)
        self.functions = [trace_problem.functions(problem) for problem in grid.problems]
        self.timing = {"compile_seconds": 0.0, "run_seconds": 0.0, "new_runs": 0}

    def layouts(
        self, platform: str, memory: int, halvings: int = 0, pending: np.ndarray | None = None
    ) -> list[Layout]:
        layouts = []
        for branch in self.branches:
            if branch.on_host:
                layout = Layout()
            elif platform == "cpu" and self._width is None:
                layout = batching.cpu_layout(branch, pending)
                layout = Layout(max(layout.width >> halvings, 1)) if halvings else layout
            else:
                most = self._width or widths.for_gpu(branch.plan.algorithm, memory)
                # On a CPU a run's last bits must not depend on which others are pending.
                left = None if platform == "cpu" else pending
                for _ in range(halvings + 1):
                    layout = batching.wide_layout(branch, self.grid.runs, most, left)
                    most = max(layout.size // 2, 1)
            layouts.append(layout._replace(compact=platform == "cpu" and not branch.on_host))
        return layouts

    def checked_layouts(
        self, device: Any, halvings: int = 0, pending: np.ndarray | None = None
    ) -> list[Layout]:
        """The layouts for a device, or a refusal of what cannot fit in it."""
        memory = _machine.device_bytes(device)
        layouts = self.layouts(device.platform, memory, halvings, pending)
        for branch, layout in zip(self.branches, layouts, strict=True):
            _machine.require_runs(branch.name, branch.plan.algorithm, memory, layout.size)
        for functions in self.functions:
            _machine.require_functions(functions, memory)
        return layouts

    def job(self, chosen: Iterable[int], layouts: list[Layout], device: Any) -> compiler.Job:
        """Some of the branches, as one program."""
        pairs = [(self.branches[index], layouts[index]) for index in chosen]
        arrays = [
            (
                branch.tables(self.functions),
                branch.rows(np.zeros((0, 4)), batching.capacity(layout)),
            )
            for branch, layout in pairs
        ]
        static = tuple((branch.plan, layout) for branch, layout in pairs)
        arguments = arrays, np.int32(0), np.int32(0), executor.halt_flags()
        options = compiler.options(device.platform, own_threads=True)
        return compiler.Job(program.sweep, static, arguments, device, options)

    def tables(
        self, devices: list[Any], pending: np.ndarray, total: int, progress: bool
    ) -> Generator[pa.Table, None, None]:
        """Do the `pending` runs, and yield them as tables. `total` counts those done before too."""
        retries, done = executor.Retries(), int(total - pending.sum())
        hidden = not (progress and pending.any())
        # A card would not speed up host functions.
        if pending.any() and not all(branch.on_host for branch in self.branches):
            _cards.warn_if_unused(devices)
        title = f"compiling for {_cards.named(devices)}"
        with _progress.bar(
            desc=title, total=int(total), initial=done, unit="run", miniters=0, disable=hidden
        ) as bar:
            while pending.any():
                layouts = self.checked_layouts(devices[0], retries.halvings, pending)
                with retries.attempt(max(layout.size for layout in layouts)):
                    yield from self._round(layouts, devices, pending, bar)

    def _next_groups(self, layouts: list[Layout], pending: np.ndarray, most: int) -> list[Batches]:
        """The pending runs of about `most` programs: all with host functions, or all without."""
        found: list[list[Batches]] = []
        for index, (branch, layout) in enumerate(zip(self.branches, layouts, strict=True)):
            if most <= 0:
                break
            if found and branch.on_host != self.branches[found[0][0].branch].on_host:
                continue
            if groups := batching.batches(index, branch, layout, pending):
                found.append(groups)
                most -= 1 + len(branch.maps) // _MAPS_PER_PROGRAM
        return [group for groups in found for group in groups]

    def _round(
        self, layouts: list[Layout], devices: list[Any], pending: np.ndarray, bar: Any
    ) -> Iterator[pa.Table]:
        """Compile some of the programs, and do their runs."""
        groups = self._next_groups(layouts, pending, max(_MOST_PROGRAMS // len(devices), 1))
        on_host = self.branches[groups[0].branch].on_host
        sizes = [
            Group(len(picks), batching.capacity(layouts[index]) // layouts[index].size)
            for index, picks, _ in groups
        ]
        count = self._workers or executor.worker_count(devices, on_host)
        count = min(count, sum(group.batches for group in sizes))
        where = _cards.named(devices[:count])
        bar.set_description(f"compiling for {where}")
        began = time.perf_counter()
        with ExitStack() as stack:
            if on_host:
                ready = [self._stepped_worker(groups, devices[0], stack)]
            else:
                ready = self._compiled_workers(groups, layouts, devices[:count])
            self.timing["compile_seconds"] += time.perf_counter() - began
            bar.unpause()
            bar.set_description(f"running on {where}")
            workers = [ready[index % len(ready)] for index in range(count)]
            began = time.perf_counter()
            # Host functions run on the caller's thread, which alone sees Ctrl-C and other signals.
            # Otherwise the bar's clock runs on during a long block.
            blocks = executor.blocks(workers, sizes, on_host and count == 1, partial(bar.update, 0))
            for block, packed, seconds in stack.enter_context(closing(blocks)):
                flat = groups[block.group].positions[block.start :][: block.length].ravel()
                real = np.flatnonzero(flat >= 0)  # the padding took its share of the seconds
                position = np.unravel_index(flat[real], self.grid.shape)
                outcome = Outcome.unpacked(*(part[real] for part in packed))
                yield record.rows(self.grid, position, outcome, seconds / flat.size)
                pending[position] = False
                self.timing["new_runs"] += len(real)
                bar.update(len(real))
        self.timing["run_seconds"] += time.perf_counter() - began

    def _stepped_worker(self, groups: list[Batches], device: Any, stack: ExitStack) -> Worker:
        steppers, hosts = {}, {}
        for index in sorted({group.branch for group in groups}):
            branch = self.branches[index]
            for place, problem in enumerate(branch.problems):
                inputs = branch.inputs(self.functions, (place, 0, 0, 0))
                steppers[index, place] = stepped.Stepper(branch.plan, inputs, device)
                if problem not in hosts:
                    hosts[problem] = stack.enter_context(stepped.callers(inputs.functions))

        def work(block: Block, halt: np.ndarray) -> Packed:
            branch, outcomes = self.branches[index := groups[block.group].branch], []
            for pick in _picks(groups, block).tolist():
                stepper, callers = (
                    steppers[index, pick[PROBLEM]],
                    hosts[branch.problems[pick[PROBLEM]]],
                )
                run = stepped.SteppedRun(
                    stepper, branch.inputs(self.functions, pick), callers, halt
                )
                deque(run.steps(), maxlen=0)
                outcomes.append(run.packed())
            return jax.tree.map(lambda *rows: np.stack(rows), *outcomes)

        return work

    def _compiled_workers(
        self, groups: list[Batches], layouts: list[Layout], devices: list[Any]
    ) -> list[Worker]:
        """A worker for each device."""

        def work(device: Any, programs: dict[int, Any], block: Block, halt: np.ndarray) -> Packed:
            executable, tables = programs[index := groups[block.group].branch]
            rows = self.branches[index].rows(
                _picks(groups, block), batching.capacity(layouts[index])
            )
            flags = jax.device_put(halt, device, may_alias=True)
            packed = executable([(tables, rows)], np.int32(0), np.int32(block.length), flags)
            return jax.tree.map(np.asarray, packed)

        # The longest must not compile last and alone, nor be traced while nothing compiles.
        first, *rest = sorted({group.branch for group in groups})
        chosen = [first, *sorted(rest, key=lambda index: -len(self.branches[index].plan.phases))]
        jobs = [self.job([index], layouts, device) for device in devices for index in chosen]
        executables, workers = iter(compiler.executables(jobs)), []
        for device in devices:
            functions = jax.device_put(self.functions, device)  # one copy serves every branch
            programs = {
                index: (
                    next(executables),
                    jax.device_put(self.branches[index].tables(functions), device),
                )
                for index in chosen
            }
            workers.append(partial(work, device, programs))
        return list(workers)
