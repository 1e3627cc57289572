"""How runs are laid out in batches: narrow for a CPU's cache, wide for a GPU's memory."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from chaosjax._xla import random
from chaosjax.engine import _machine
from chaosjax.engine._sweep.branches import MAP, PROBLEM, RUN, VARIANT, Branch
from chaosjax.engine._sweep.grid import Series
from chaosjax.engine._sweep.layout import Layout

_CPU_WIDTHS = (10, 5, 2)  # these divide the usual numbers of runs
_CPU_NUMBERS = 1500  # numbers per batch, for a step's arrays to stay in the first-level cache
# A GPU is full long before this many numbers; wider batches would only be saved less often.
_GPU_NUMBERS = 2**24
_GPU_MEMORY_SHARE = 0.5


def cpu_width(branch: Branch) -> int:
    """It depends on nothing else in the grid, so neither do a run's last bits."""
    script = branch.plan.script
    state = script.state_bytes // random.real_dtype().itemsize
    numbers = max(state // 2, script.step_evals * branch.dim)
    return next((width for width in _CPU_WIDTHS if width * numbers <= _CPU_NUMBERS), 1)


def gpu_width(branch: Branch, memory: int) -> int:
    script = branch.plan.script
    fitting = int(_GPU_MEMORY_SHARE * memory) // _machine.run_bytes(script)
    return max(min(fitting, _GPU_NUMBERS // (script.step_evals * branch.dim)), 1)


def _even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts of `total` that are no larger than `most`."""
    return -(-total // -(-total // most))


def wide_layout(branch: Branch, runs: int, most: int) -> Layout:
    """Up to `most` runs at once: across variants and maps first, then across problems."""
    # A vmapped switch runs every map. That is harmless for one orbit, and ruinous for many.
    mixes_maps = branch.plan.script.lanes <= 1 < len(branch.maps) and most > runs
    series = len(branch.series) if mixes_maps else len(branch.variants)
    width = _even_part(series * runs, most)
    return Layout(width, _even_part(len(branch.problems), most // width), mixes_maps)


class Batches(NamedTuple):
    """Batches of one branch that cost about the same."""

    branch: int
    slots: np.ndarray  # (batches, size, 4)
    rows: np.ndarray  # (batches, size): each slot's flat position in the grid, or -1 for padding


def _padded(array: np.ndarray, multiple: int, filler: np.ndarray | int) -> np.ndarray:
    """`array` in groups of `multiple`, with the last one filled up."""
    padding = np.broadcast_to(filler, (-len(array) % multiple, *array.shape[1:]))
    return np.concatenate([array, padding]).reshape(-1, multiple, *array.shape[1:])


def _slots(
    branch: Branch, series: list[Series], pending: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    member, problem, run = np.nonzero(pending[np.ix_(branch.series, branch.problems)])
    own = [series[index] for index in branch.series]
    slots = np.empty((len(run), 4), np.int32)
    slots[:, PROBLEM], slots[:, RUN] = problem, run
    slots[:, VARIANT] = np.array([branch.variants.index(one.algorithm) for one in own])[member]
    slots[:, MAP] = np.array([branch.maps.index(one.chaos) if one.chaos else 0 for one in own])[
        member
    ]
    position = np.array(branch.series)[member], np.array(branch.problems)[problem], run
    return slots, np.ravel_multi_index(position, pending.shape)


def batches(
    index: int, branch: Branch, layout: Layout, series: list[Series], pending: np.ndarray
) -> list[Batches]:
    """The pending runs of a branch. `pending` has shape (series, problems, runs)."""
    slots, rows = _slots(branch, series, pending)
    shared_map = np.zeros_like(rows) if layout.mixes_maps else slots[:, MAP]
    cell = shared_map * len(branch.problems) + slots[:, PROBLEM]
    order = np.argsort(cell, kind="stable")
    strips = defaultdict(list)
    for members in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1) if len(rows) else []:
        # Strips that may share a batch are listed together.
        group = (shared_map if layout.strips > 1 else cell)[members[0]]
        strips[group].append(_padded(members, layout.width, ~members[-1]))
    found = []
    for parts in strips.values():
        joined = np.concatenate(parts)
        members = _padded(joined, layout.strips, ~joined[-1, 0]).reshape(-1, layout.size)
        # Padding is marked by a complement, and repeats a real run.
        real = np.where(members < 0, ~members, members)
        found.append(Batches(index, slots[real], np.where(members < 0, -1, rows[real])))
    return found


def share(branches: list[Branch], shape: tuple[int, ...], shard: int, shards: int) -> np.ndarray:
    """The runs that belong to one of several processes: CPU batches, dealt out in turn."""
    mine, dealt = np.zeros(shape, bool), 0
    for branch in branches:
        batch = np.arange(shape[2]) // cpu_width(branch)
        cells = np.arange(len(branch.series) * len(branch.problems)).reshape(
            len(branch.series), -1, 1
        )
        turn = dealt + cells * (batch[-1] + 1) + batch
        mine[np.ix_(branch.series, branch.problems)] = turn % shards == shard
        dealt = turn.max() + 1
    return mine
