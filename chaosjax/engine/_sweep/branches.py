"""A grid in branches: one for each structure of algorithm and kind of problem."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from chaosjax._xla import random
from chaosjax.engine._run import Budget, Domain, Functions, Inputs, Kind, Limits, Plan, make_plan
from chaosjax.engine._sweep.grid import Grid
from chaosjax.engine._sweep.program import Rows, Tables
from chaosjax.maps._map import Map
from chaosjax.problems._host import Host

# The columns of a pick, which names one run. The first three are positions within its branch.
PROBLEM, VARIANT, MAP, RUN = range(4)


class Branch(NamedTuple):
    """The series and problems that can share a program."""

    name: str  # of the algorithm
    series: list[int]  # positions in the grid
    problems: list[int]
    choices: np.ndarray  # (series, 2): each one's variant, a set of hyper-parameters, and its map
    maps: tuple[Map, ...]
    plan: Plan
    limits: Limits
    on_host: bool
    parameters: list[np.ndarray]  # each (variants,)
    domains: Domain  # stacked by problem
    keys: np.ndarray  # (problems, 2)

    @property
    def dim(self) -> int:
        return self.plan.algorithm.kind.dim

    @property
    def variants(self) -> int:
        return int(self.choices[:, 0].max()) + 1

    def tables(self, functions: list[Functions]) -> Tables:
        """The arrays that all its runs share, given the functions of the grid's problems."""
        return Tables([functions[index] for index in self.problems], self.domains, self.limits)

    def rows(self, picks: np.ndarray, capacity: int) -> Rows:
        """The arrays that differ among some runs, padded to `capacity` of them."""
        full = np.zeros((capacity, 4), np.int32)
        full[: len(picks)] = picks
        problem, variant, map_index, run = np.ascontiguousarray(full.T)
        key = random.root_key(self.keys[problem].T, run)
        return Rows(problem, map_index, key, [column[variant] for column in self.parameters])

    def inputs(self, functions: list[Functions], pick: Sequence[int]) -> Inputs:
        """The inputs of one run, for the stepped driver."""
        row = jax.tree.map(lambda column: column[0], self.rows(np.array([pick]), 1))
        domain = jax.tree.map(lambda column: column[row.problem], self.domains)
        return row.inputs(domain, functions[self.problems[row.problem]], self.limits)


def _stack(trees: list[Any]) -> Any:
    """Stack pytrees leaf by leaf, in the precision in force."""

    def column(*leaves: Any) -> np.ndarray:
        stacked = np.stack(leaves)
        return stacked.astype(jax.dtypes.canonicalize_dtype(stacked.dtype))

    return jax.tree.map(column, *trees)


def _grouped(keys: list[Any]) -> list[list[int]]:
    groups = defaultdict(list)
    for position, key in enumerate(keys):
        groups[key].append(position)
    return list(groups.values())


def branches(grid: Grid, budget: Budget, seed: int) -> list[Branch]:
    """Plan the branches, or refuse a bad algorithm or budget."""
    domains = [Domain.of(problem) for problem in grid.problems]
    kinds = [
        (Kind.of(p), Host in (type(p.f), type(p.constraints)), jax.tree.structure(domain))
        for p, domain in zip(grid.problems, domains, strict=True)
    ]
    found = []
    for members in _grouped([jax.tree.structure(one.algorithm) for one in grid.series]):
        series = [grid.series[index] for index in members]
        variants = list(dict.fromkeys(one.algorithm for one in series))
        maps = tuple(dict.fromkeys(one.chaos for one in series if one.chaos))
        choices = [
            (variants.index(one.algorithm), maps.index(one.chaos) if one.chaos else 0)
            for one in series
        ]
        stacked = _stack(variants)
        algorithm = jax.tree.map(lambda column: column[0], stacked)
        for group in _grouped(kinds):
            kind, on_host, _ = kinds[group[0]]
            names = [random.name_word(grid.problems[index].name) for index in group]
            branch = Branch(
                algorithm.name,
                members,
                group,
                np.array(choices),
                maps,
                *make_plan(algorithm, kind, maps, budget),
                on_host,
                jax.tree.leaves(stacked),
                _stack([domains[index] for index in group]),
                random.root_key(random.seed_words(seed), names, kind.dim),
            )
            found.append(branch)
    return found
