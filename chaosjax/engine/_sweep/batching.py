"""How runs are laid out in batches: narrow for a CPU's cache, wide for a GPU's memory."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from chaosjax._xla import products
from chaosjax.engine._blocks import widths
from chaosjax.engine._sweep.branches import MAP, PROBLEM, RUN, VARIANT, Branch
from chaosjax.engine._sweep.layout import Layout

_LEAST_SHARED, _MOST_SHARED = 4, 14  # maps in a batch; the standard 13 with their controls are 27
_SHARED_NUMBERS, _EVALUATED_NUMBERS = 24_000, 4000  # in such a batch, and in its objective at once
_LEAST_SHARING = 0.6
_LEAST_CAPACITY = 500  # runs in a block, so that short runs share the cost of a call
_LEAST_FILLED = 0.75  # a fuller strip keeps its shape, and so a resumed sweep its program


def _apart(branch: Branch, width: int) -> bool:
    """Whether the objective is faster on one run's points at a time."""
    points = branch.plan.algorithm.step_evals
    if products.inlines_product(branch.dim, points):
        return not products.inlines_product(branch.dim, width * points)
    return width > 1 and width * points * branch.dim > _EVALUATED_NUMBERS


def _across_runs(branch: Branch) -> Layout:
    width = widths.for_cpu_sweep(branch.plan.algorithm)
    return Layout(width, apart=_apart(branch, width))


def _across_maps(branch: Branch) -> Layout | None:
    """Batch one run under several maps, if that pays: they all draw the same random numbers.

    Such a batch also shares the launches of a step's many tiny kernels, which is worth leaving the
    first-level cache for. Runs that stop at a target would wait for each other.
    """
    algorithm, maps = branch.plan.algorithm, len(branch.series) // branch.variants
    most = min(_SHARED_NUMBERS // widths.step_numbers(algorithm), _MOST_SHARED)
    targeted = branch.domains.target is not None
    if algorithm.lanes > 1 or len(algorithm.stages) > 1 or targeted or branch.on_host:
        return None
    if min(most, maps) < max(_across_runs(branch).width, _LEAST_SHARED):
        return None
    width = _even_part(maps, most)
    return Layout(width, mixes_maps=True, shares_draws=True, apart=_apart(branch, width))


def cpu_layout(branch: Branch, pending: np.ndarray | None) -> Layout:
    """The layout for a CPU. Of the `pending` runs, it matters only whether most maps are done."""
    shared = _across_maps(branch)
    if shared is not None and pending is not None:
        positions = [group.positions for group in batches(0, branch, shared, pending)]
        if positions and (np.concatenate(positions) >= 0).mean() < _LEAST_SHARING:
            shared = None
    return shared or _across_runs(branch)


def _even_part(total: int, most: int) -> int:
    """The size of the fewest equal parts of `total` that are no larger than `most`."""
    return -(-total // -(-total // most))


def wide_layout(branch: Branch, runs: int, most: int, pending: np.ndarray | None = None) -> Layout:
    """Lay out up to `most` runs at once: across variants and maps first, then across problems.

    Strips narrow if the `pending` runs would leave much of each empty, as those of a shard do.
    """
    # A vmapped switch runs every map. That is harmless for one orbit, and ruinous for many.
    mixes_maps = branch.plan.algorithm.lanes <= 1 < len(branch.maps) and most > runs
    series = len(branch.series) if mixes_maps else branch.variants
    width = _even_part(series * runs, most)
    if pending is not None:
        left = pending[np.ix_(branch.series, branch.problems)].sum(axis=2)
        longest = int(min(left.sum(axis=0).max(), series * left.max()))
        width = longest if 0 < longest <= _LEAST_FILLED * width else width
    return Layout(width, _even_part(len(branch.problems), most // width), mixes_maps)


def capacity(layout: Layout) -> int:
    """The most runs that one call of a program takes."""
    return max(_LEAST_CAPACITY, layout.size)


class Batches(NamedTuple):
    """Batches of one branch that cost about the same."""

    branch: int
    picks: np.ndarray  # (batches, size, 4)
    positions: (
        np.ndarray
    )  # (batches, size): each run's flat position in the grid, or -1 for padding


def _in_strips(strips: dict[int, np.ndarray], layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Batches with these runs in the strips of each place, and which entries are not padding.

    Padding repeats a real run, and an empty strip the one before it.
    """
    count = -(-max(map(len, strips.values())) // layout.width)
    position = np.arange(count * layout.width).reshape(count, layout.width)
    members, real, runs = [], [], next(iter(strips.values()))
    for place in range(layout.strips):
        runs = strips.get(place, runs)
        members.append(runs.take(position, mode="clip"))
        real.append((position < len(runs)) & (place in strips))
    return np.hstack(members), np.hstack(real)


def _picks(branch: Branch, pending: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    member, problem, run = np.nonzero(pending[np.ix_(branch.series, branch.problems)])
    picks = np.empty((len(run), 4), np.int32)
    picks[:, PROBLEM], picks[:, RUN] = problem, run
    picks[:, [VARIANT, MAP]] = branch.choices[member]
    position = np.array(branch.series)[member], np.array(branch.problems)[problem], run
    return picks, np.ravel_multi_index(position, pending.shape)


def _sharing(index: int, width: int, picks: np.ndarray, positions: np.ndarray) -> list[Batches]:
    """Batches whose runs differ only in their maps. Padding repeats a batch's first."""
    order = np.lexsort(picks[:, [MAP, RUN, VARIANT, PROBLEM]].T)
    picks, positions, position = picks[order], positions[order], np.arange(len(positions))
    new = np.diff(picks[:, [RUN, VARIANT, PROBLEM]], axis=0, prepend=-1).any(axis=1)
    place = (position - np.maximum.accumulate(position * new)) % width
    firsts = np.flatnonzero(place == 0)
    members = firsts[:, None] + np.arange(width)
    real = members < np.r_[firsts[1:], len(positions)][:, None]
    members = np.where(real, members, firsts[:, None])
    problem = picks[firsts, PROBLEM]
    return [
        Batches(index, picks[members[kept]], np.where(real[kept], positions[members[kept]], -1))
        for kept in (problem == one for one in np.unique(problem))
    ]


def batches(index: int, branch: Branch, layout: Layout, pending: np.ndarray) -> list[Batches]:
    """The pending runs of a branch. `pending` has shape (series, problems, runs)."""
    picks, positions = _picks(branch, pending)
    if layout.shares_draws:
        return _sharing(index, layout.width, picks, positions)
    shared_map = np.zeros_like(positions) if layout.mixes_maps else picks[:, MAP]
    cell = shared_map * len(branch.problems) + picks[:, PROBLEM]
    order = np.argsort(cell, kind="stable")
    groups: dict[tuple[int, int], dict[int, np.ndarray]] = defaultdict(dict)
    for members in (
        np.split(order, np.flatnonzero(np.diff(cell[order])) + 1) if len(positions) else []
    ):
        group, place = divmod(picks[members[0], PROBLEM], layout.strips)
        groups[shared_map[members[0]], group][place] = members
    found = []
    for (_, group), strips in groups.items():
        members, real = _in_strips(strips, layout)
        chosen, problems = picks[members], group * layout.strips + np.arange(layout.strips)
        chosen[..., PROBLEM] = np.minimum(problems, len(branch.problems) - 1).repeat(layout.width)
        found.append(Batches(index, chosen, np.where(real, positions[members], -1)))
    return found


def share(branches: list[Branch], shape: tuple[int, ...], shard: int, shards: int) -> np.ndarray:
    """The runs that belong to one of several processes: CPU batches, dealt out in turn."""
    if shards == 1:
        return np.ones(shape, bool)
    mine, every, dealt = np.zeros(shape, bool), np.ones(shape, bool), 0
    for branch in branches:
        for group in batches(0, branch, cpu_layout(branch, None), every):
            dealt_here = group.positions[(shard - dealt) % shards :: shards]
            mine.flat[dealt_here[dealt_here >= 0]] = True
            dealt += len(group.positions)
    return mine
