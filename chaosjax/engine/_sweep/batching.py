"""How runs are laid out in batches: narrow for a CPU's cache, wide for a GPU's memory."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from chaosjax._xla import products, random
from chaosjax.engine import _machine
from chaosjax.engine._sweep.branches import MAP, PROBLEM, RUN, VARIANT, Branch
from chaosjax.engine._sweep.layout import Layout

_CPU_WIDTHS = (10, 5, 2)  # these divide the usual numbers of runs
_CPU_NUMBERS = 1500  # numbers per batch, for a step's arrays to stay in the first-level cache
_LEAST_SHARED, _MOST_SHARED = 4, 14  # maps in a batch; the standard 13 with their controls are 27
_SHARED_NUMBERS, _EVALUATED_NUMBERS = 24_000, 4000  # in such a batch, and in its objective at once
_LEAST_SHARING = 0.6
# Each batch pays for its launches again, and no run is saved before its batch ends.
_GPU_NUMBERS = 5_000_000
_GPU_MEMORY_SHARE = 0.5
_LEAST_FILLED = 0.75  # a fuller strip keeps its shape, and so a resumed sweep its program


def _numbers(branch: Branch) -> int:
    """About the size of a step's arrays, for one run."""
    script = branch.plan.script
    state = script.state_bytes // random.real_dtype().itemsize
    return max(state // 2, script.step_evals * branch.dim)


def _apart(branch: Branch, width: int) -> bool:
    """Whether the objective is faster on one run's points at a time."""
    points = branch.plan.script.step_evals
    if products.inlines_product(branch.dim, points):
        return not products.inlines_product(branch.dim, width * points)
    return width > 1 and width * points * branch.dim > _EVALUATED_NUMBERS


def _across_runs(branch: Branch) -> Layout:
    numbers = _numbers(branch)
    width = next((width for width in _CPU_WIDTHS if width * numbers <= _CPU_NUMBERS), 1)
    return Layout(width, apart=_apart(branch, width))


def _across_maps(branch: Branch) -> Layout | None:
    """Run r draws the same numbers under every map, so a batch of those draws them once.

    It also shares the launches of a step's many tiny kernels, which is worth leaving the
    first-level cache for. Runs that stop at a target would wait for each other.
    """
    script, maps = branch.plan.script, len(branch.series) // len(branch.variants)
    most = min(_SHARED_NUMBERS // _numbers(branch), _MOST_SHARED)
    if script.lanes > 1 or len(script.stages) > 1 or branch.targeted or branch.on_host:
        return None
    if min(most, maps) < max(_across_runs(branch).width, _LEAST_SHARED):
        return None
    width = _even_part(maps, most)
    return Layout(width, mixes_maps=True, shares_draws=True, apart=_apart(branch, width))


def cpu_layout(branch: Branch, pending: np.ndarray | None) -> Layout:
    """It ignores the number of runs, and only a folder that has most of its maps changes it."""
    shared = _across_maps(branch)
    if shared is not None and pending is not None:
        rows = [group.rows for group in batches(0, branch, shared, pending)]
        if rows and (np.concatenate(rows) >= 0).mean() < _LEAST_SHARING:
            shared = None
    return shared or _across_runs(branch)


def gpu_width(branch: Branch, memory: int) -> int:
    script = branch.plan.script
    fitting = int(_GPU_MEMORY_SHARE * memory) // _machine.run_bytes(script)
    return max(min(fitting, _GPU_NUMBERS // (script.step_evals * branch.dim)), 1)


def _even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts of `total` that are no larger than `most`."""
    return -(-total // -(-total // most))


def wide_layout(branch: Branch, runs: int, most: int, pending: np.ndarray | None = None) -> Layout:
    """Up to `most` runs at once: across variants and maps first, then across problems.

    Strips narrow if the `pending` runs would leave much of each empty, as those of a shard do.
    """
    # A vmapped switch runs every map. That is harmless for one orbit, and ruinous for many.
    mixes_maps = branch.plan.script.lanes <= 1 < len(branch.maps) and most > runs
    series = len(branch.series) if mixes_maps else len(branch.variants)
    width = _even_part(series * runs, most)
    if pending is not None:
        left = pending[np.ix_(branch.series, branch.problems)].sum(axis=2)
        longest = int(min(left.sum(axis=0).max(), series * left.max()))
        width = longest if 0 < longest <= _LEAST_FILLED * width else width
    return Layout(width, _even_part(len(branch.problems), most // width), mixes_maps)


class Batches(NamedTuple):
    """Batches of one branch that cost about the same."""

    branch: int
    slots: np.ndarray  # (batches, size, 4)
    rows: np.ndarray  # (batches, size): each slot's flat position in the grid, or -1 for padding


def _in_strips(places: dict[int, np.ndarray], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Batches with these runs in the strips of each place, and which entries are not padding.

    Padding repeats a real run, and an empty strip the one before it.
    """
    count = -(-max(map(len, places.values())) // layout.width)
    position = np.arange(count * layout.width).reshape(count, layout.width)
    members, real, own = [], [], next(iter(places.values()))
    for place in range(layout.strips):
        own = places.get(place, own)
        members.append(own.take(position, mode="clip"))
        real.append((position < len(own)) & (place in places))
    return np.hstack(members), np.hstack(real)


def _slots(branch: Branch, pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    member, problem, run = np.nonzero(pending[np.ix_(branch.series, branch.problems)])
    slots = np.empty((len(run), 4), np.int32)
    slots[:, PROBLEM], slots[:, RUN] = problem, run
    slots[:, [VARIANT, MAP]] = np.array(branch.choices)[member]
    position = np.array(branch.series)[member], np.array(branch.problems)[problem], run
    return slots, np.ravel_multi_index(position, pending.shape)


def _sharing(index: int, width: int, slots: np.ndarray, rows: np.ndarray) -> list[Batches]:
    """Batches whose runs differ only in their maps. Padding repeats a batch's first."""
    order = np.lexsort(slots[:, [MAP, RUN, VARIANT, PROBLEM]].T)
    slots, rows, position = slots[order], rows[order], np.arange(len(rows))
    new = np.diff(slots[:, [RUN, VARIANT, PROBLEM]], axis=0, prepend=-1).any(axis=1)
    place = (position - np.maximum.accumulate(position * new)) % width
    firsts = np.flatnonzero(place == 0)
    members = firsts[:, None] + np.arange(width)
    real = members < np.r_[firsts[1:], len(rows)][:, None]
    members = np.where(real, members, firsts[:, None])
    problem = slots[firsts, PROBLEM]
    return [
        Batches(index, slots[members[own]], np.where(real[own], rows[members[own]], -1))
        for own in (problem == one for one in np.unique(problem))
    ]


def batches(index: int, branch: Branch, layout: Layout, pending: np.ndarray) -> list[Batches]:
    """The pending runs of a branch. `pending` has shape (series, problems, runs)."""
    slots, rows = _slots(branch, pending)
    if layout.shares_draws:
        return _sharing(index, layout.width, slots, rows)
    shared_map = np.zeros_like(rows) if layout.mixes_maps else slots[:, MAP]
    cell = shared_map * len(branch.problems) + slots[:, PROBLEM]
    order = np.argsort(cell, kind="stable")
    groups: dict[tuple[int, int], dict[int, np.ndarray]] = defaultdict(dict)
    for members in np.split(order, np.flatnonzero(np.diff(cell[order])) + 1) if len(rows) else []:
        group, place = divmod(slots[members[0], PROBLEM], layout.strips)
        groups[shared_map[members[0]], group][place] = members
    found = []
    for (_, group), places in groups.items():
        members, real = _in_strips(places, layout)
        own, problems = slots[members], group * layout.strips + np.arange(layout.strips)
        own[..., PROBLEM] = np.minimum(problems, len(branch.problems) - 1).repeat(layout.width)
        found.append(Batches(index, own, np.where(real, rows[members], -1)))
    return found


def share(branches: list[Branch], shape: tuple[int, ...], shard: int, shards: int) -> np.ndarray:
    """The runs that belong to one of several processes: CPU batches, dealt out in turn."""
    if shards == 1:
        return np.ones(shape, bool)
    mine, every, dealt = np.zeros(shape, bool), np.ones(shape, bool), 0
    for branch in branches:
        for group in batches(0, branch, cpu_layout(branch, None), every):
            own = group.rows[(shard - dealt) % shards :: shards]
            mine.flat[own[own >= 0]] = True
            dealt += len(group.rows)
    return mine
