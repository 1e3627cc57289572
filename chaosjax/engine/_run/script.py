"""An algorithm's `init` and `step`, traced once with no objective and no budget.

Programs are built from this trace alone and are known by it, so none can be stale.
"""

import dataclasses
import sys
from collections.abc import Callable, Hashable
from functools import lru_cache
from types import FunctionType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from chaosjax import _checks
from chaosjax._fingerprint import is_users
from chaosjax._xla import context, random, recording, staging
from chaosjax._xla.recording import Recording
from chaosjax.algorithms import operators
from chaosjax.algorithms._protocol import Algorithm, is_leaf
from chaosjax.algorithms._run import Points, Run
from chaosjax.algorithms._wrapper import layers
from chaosjax.engine._run.ledger import Ledger, LedgerRun, Setting
from chaosjax.engine._run.task import Domain, Kind
from chaosjax.maps._lanes import Lanes, Source
from chaosjax.maps._map import Map

_MOST_STAGES = 32


class Inputs(NamedTuple):
    """The arrays that stay the same during one run."""

    parameters: list[Any]  # the algorithm's leaves
    domain: Domain
    choice: Any  # among the script's maps
    key: random.Key
    x0: Any = None


class Stage(NamedTuple):
    """Steps with a state of one shape. Its traces take (inputs, state, ledger, calls, progress)."""

    step: Recording
    batches: tuple[int, ...]  # the points in each of a step's calls of `evaluate`
    end: float = 1.0  # the progress at which the next stage begins
    leave: Recording | None = None  # gives the next stage's state

    @property
    def evals(self) -> int:
        """Of a step; an upper limit if the script is `masked`."""
        return sum(self.batches)


@dataclasses.dataclass(frozen=True)
class Script:
    init: Recording
    stages: tuple[Stage, ...]
    first_evals: int
    masked: bool
    lanes: int
    state_bytes: int
    largest_array_bytes: int
    read_budget: bool = dataclasses.field(compare=False)

    @property
    def least_evals(self) -> int:
        return self.first_evals or self.stages[0].evals

    @property
    def step_evals(self) -> int:
        """The most that a step can cost."""
        return max(stage.evals for stage in self.stages)

    @property
    def counted(self) -> bool:
        """Whether steps differ in cost, so that a budget fixes no number of iterations."""
        return self.masked or len(self.stages) > 1


class _Request(NamedTuple):
    structure: Any
    parameters: tuple[jax.ShapeDtypeStruct, ...]
    kind: Kind
    maps: tuple[Map, ...]
    has_x0: bool


def _settled(name: str, before: Any, after: Any) -> Any:
    """The state's types in the loop: a Python number takes the type that a step gives it."""
    shapes = [jax.tree.map(lambda leaf: leaf.shape, state) for state in (before, after)]
    if len({jax.tree.structure(before), jax.tree.structure(after)}) > 1 or shapes[0] != shapes[1]:
        raise ValueError(
            f"step of {name} must return a state like the one it is given, "
            f"but turned shapes {shapes[0]} into {shapes[1]}"
        )

    def settled(old: Any, new: Any) -> Any:
        if old.dtype == new.dtype:
            return old
        if not old.weak_type or jnp.result_type(old, new) != new.dtype:
            raise ValueError(
                f"step of {name} must return a state like the one it is given, "
                f"but turned {old.dtype} into {new.dtype}"
            )
        return new

    return jax.tree.map(settled, before, after)


def _state_bytes(state: Any) -> int:
    """Lanes count as one variable, so that the size does not depend on a sweep's other maps."""
    parts = jax.tree.leaves(state, is_leaf=lambda node: isinstance(node, Lanes))
    parts = [p._replace(state=p.state[:1]) if isinstance(p, Lanes) else p for p in parts]
    return sum(map(staging.array_bytes, jax.tree.leaves(parts)))


class _Recorder:
    def __init__(self, request: _Request, name: str, max_evals: int | None, afresh: bool) -> None:
        self._request, self._name, self._max_evals, self._afresh = request, name, max_evals, afresh
        self._runs: list[LedgerRun] = []
        shape: Any = jax.ShapeDtypeStruct
        domain = request.kind.domain()
        word, count, real = shape((), jnp.uint32), shape((), jnp.int32), domain.sign
        self._inputs = Inputs(list(request.parameters), domain, count, (word, word))
        breach = (real, real) if request.kind.constrained else None
        self._clock = Ledger(Points(domain.low, real), breach, count, count), count, real

    def _evaluator(self, points: Array, live: Array) -> tuple[Array, Array | None]:
        column = jax.ShapeDtypeStruct(points.shape[:1], points.dtype)
        constrained = self._request.kind.constrained
        results = recording.hole([column] * (1 + constrained), points, live)
        return results[0], results[1] if constrained else None

    def _open(self, inputs: Inputs, *clock: Any) -> tuple[Algorithm, LedgerRun]:
        request = self._request
        setting = Setting(
            inputs.domain,
            self._evaluator,
            request.kind.constrained,
            Source(request.maps, inputs.choice) if request.maps else None,
            inputs.key,
            inputs.x0,
            self._max_evals,
        )
        zero = jnp.zeros((), jnp.int32), jnp.zeros((), random.real_dtype())
        self._runs.append(LedgerRun(setting, *(clock or (Ledger.empty(setting), *zero))))
        return request.structure.unflatten(inputs.parameters), self._runs[-1]

    def _record(self, function: Callable[..., Any], *shapes: Any) -> Recording:
        return recording.record(function, *shapes, afresh=self._afresh)

    def _init(self) -> Recording:
        def init(inputs: Inputs) -> tuple[Any, Ledger]:
            algorithm, run = self._open(inputs)
            return algorithm.init(run), run.ledger

        x0 = self._inputs.domain.low if self._request.has_x0 else None
        return self._record(init, self._inputs._replace(x0=x0))

    def _steps(self, state: Any) -> Stage:
        def step(inputs: Inputs, state: Any, *clock: Any) -> tuple[Any, Ledger]:
            algorithm, run = self._open(inputs, *clock)
            return algorithm.step(state, run), run.ledger

        while True:  # each turn fixes the type of at least one Python number
            traced = self._record(step, self._inputs, state, *self._clock)
            before, state = state, _settled(self._name, state, traced.returns[0])
            if jax.tree.leaves(before) == jax.tree.leaves(state):
                break
        if not (batches := self._runs[-1].account.batches):
            raise ValueError(f"step of {self._name} evaluates nothing; it must call run.evaluate")
        return Stage(traced, batches)

    def _with_end(self, stage: Stage) -> Stage:
        ends = []

        def leave(inputs: Inputs, state: Any, *clock: Any) -> Any:
            algorithm, run = self._open(inputs, *clock)
            change = algorithm.next_shape(state, run)
            where = f"next_shape of {self._name}"
            if run.drew or run.account.batches:
                raise ValueError(f"{where} cannot draw or evaluate; leave that to the next step")
            if change is None:
                return None
            if not isinstance(change, tuple) or len(change) != 2 or _checks.is_traced(change[0]):
                raise ValueError(f"{where} must return None, or a Python number and a state")
            ends.append(_checks.real_number(f"the progress in {where}", change[0], 0, 1))
            return change[1]

        state = stage.step.takes[1]
        traced = self._record(leave, self._inputs, state, *self._clock)
        return stage._replace(end=ends[-1], leave=traced) if ends else stage

    def script(self) -> Script:
        init = self._init()
        first = self._runs[-1]
        stages = [self._with_end(self._steps(init.returns[0]))]
        while (leave := stages[-1].leave) is not None:
            if len(stages) == _MOST_STAGES:
                raise ValueError(
                    f"next_shape of {self._name} has changed the state {_MOST_STAGES} times; it "
                    "must return None for the last shape. Each compiles anew, so use a few"
                )
            stages.append(self._with_end(self._steps(leave.returns)))
        traces = [init, *(stage.step for stage in stages)]
        return Script(
            init,
            tuple(stages),
            first_evals=sum(first.account.batches),
            masked=any(run.account.masked for run in self._runs),
            lanes=first.lane_count,
            state_bytes=max(_state_bytes(stage.step.takes[1]) for stage in stages),
            largest_array_bytes=max(staging.largest_array_bytes(t.closed) for t in traces),
            read_budget=any(run.account.read_budget for run in self._runs),
        )


def _built_in_code(algorithm: Algorithm) -> Hashable:
    """The code of a built-in algorithm as it stands; None if a user wrote or patched any of it."""
    classes = [cls for layer in layers(algorithm) for cls in type(layer).__mro__[:-1]]
    settings = [
        getattr(layer, field.name)
        for layer in layers(algorithm)
        for field in dataclasses.fields(layer)
        if not is_leaf(field)
    ]
    if any(map(is_users, [*classes, *filter(callable, settings)])):
        return None
    modules = [sys.modules[cls.__module__] for cls in classes]
    members = [v for owner in (*classes, *modules, operators, Run) for v in vars(owner).values()]
    functions = [member for member in members if isinstance(member, FunctionType)]
    if any(map(is_users, functions)):
        return None
    numbers = [member for member in members if type(member) in (int, float)]
    return *(function.__code__ for function in functions), *numbers


@lru_cache(maxsize=256)
def _known(*_key: Hashable) -> dict[Any, Script]:
    """The scripts of one request: by budget, or under `...` if they do not read it."""
    return {}


def script(
    algorithm: Algorithm, kind: Kind, maps: tuple[Map, ...], max_evals: int | None, has_x0: bool
) -> Script:
    """A user's code may read anything, so it is traced on every call, and ours only once."""
    leaves, structure = jax.tree.flatten(algorithm)
    request = _Request(structure, tuple(map(recording.shape_of, leaves)), kind, maps, has_x0)
    with context.lenient():
        if (code := _built_in_code(algorithm)) is None:
            return _Recorder(request, algorithm.name, max_evals, afresh=True).script()
        versions = tuple(version for chosen in maps if (version := chosen._version()))
        known = _known(request, code, versions, context.tracing_settings())
        if (found := known.get(..., known.get(max_evals))) is None:
            with staging.era(versions or None):
                found = _Recorder(request, algorithm.name, max_evals, afresh=False).script()
            if len(known) >= 8:
                known.clear()
            known[max_evals if found.read_budget else ...] = found
        return found
