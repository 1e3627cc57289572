"""An algorithm's `init` and `step`, traced once with no objective and no budget.

Programs are built from this trace alone and are known by it, so none can be stale.
"""

import dataclasses
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from chaosjax import _checks
from chaosjax._origin import warn
from chaosjax._xla import context, inspection, random, recording, staging
from chaosjax._xla.recording import Recording
from chaosjax.algorithms._identity import built_in_code
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._run import Points
from chaosjax.algorithms._wrapper import checked_state
from chaosjax.engine._run.ledger import Ledger, LedgerRun, Setting
from chaosjax.engine._run.task import Batch, Domain, Kind, Values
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
    noisy: bool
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
    starts: int  # points in x0


def _settled(name: str, before: Any, after: Any) -> Any:
    """The state's types in the loop: a Python number takes the type that a step gives it."""
    shapes = [jax.tree.map(lambda leaf: leaf.shape, state) for state in (before, after)]
    if len({jax.tree.structure(before), jax.tree.structure(after)}) > 1 or shapes[0] != shapes[1]:
        raise ValueError(
            f"step of {name} must return a state like the one it is given, "
            f"but turned shapes {shapes[0]} into {shapes[1]}. One that shrinks needs next_shape"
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
    parts = [p._replace(state=p.state[:1])[:-1] if isinstance(p, Lanes) else p for p in parts]
    return sum(map(inspection.array_bytes, jax.tree.leaves(parts)))


class _Recorder:
    def __init__(self, request: _Request, name: str, max_evals: int | None, afresh: bool) -> None:
        self._request, self._name, self._max_evals = request, name, max_evals
        how = "a cj.Algorithm draws with run.uniform, run.normal, run.integers or run.choice"
        self._author = staging.Author(f"the algorithm {name}", how) if afresh else None
        self._runs: list[LedgerRun] = []
        shape: Any = jax.ShapeDtypeStruct
        domain = request.kind.domain()
        word, count, real = shape((), jnp.uint32), shape((), jnp.int32), domain.sign
        self._inputs = Inputs(list(request.parameters), domain, count, (word, word))
        breach = (real, real) if request.kind.constrained else None
        self._clock = Ledger(Points(domain.low, real), breach, count, count), count, real

    def _evaluator(self, batch: Batch, ledger: Ledger) -> Values:
        kind, column = self._request.kind, jax.ShapeDtypeStruct(batch.x.shape[:1], batch.x.dtype)
        results = [column] * (1 + kind.constrained) + [
            recording.shape_of(batch.x)
        ] * kind.equalities
        return Values(*recording.hole(results, *jax.tree.leaves((ledger, batch))))

    def _open(self, inputs: Inputs, *clock: Any) -> tuple[Algorithm, LedgerRun]:
        request = self._request
        setting = Setting(
            inputs.domain,
            self._evaluator,
            request.kind,
            Source(request.maps, inputs.choice) if request.maps else None,
            inputs.key,
            inputs.x0,
            self._max_evals,
        )
        zero = jnp.zeros((), jnp.int32), jnp.zeros((), random.real_dtype())
        self._runs.append(LedgerRun(setting, *(clock or (Ledger.empty(setting), *zero))))
        return request.structure.unflatten(inputs.parameters), self._runs[-1]

    def _record(self, function: Callable[..., Any], *shapes: Any) -> Recording:
        try:
            return recording.record(function, *shapes, author=self._author)
        except Exception as error:
            if not (cause := staging.untraceable(error)):
                raise
            raise ValueError(
                f"JAX cannot trace {function.__name__} of {self._name} ({cause}). Write a "
                "cj.Algorithm with jax.numpy: jnp.where in place of `if`, and x.at[i].set(v) in "
                "place of x[i] = v"
            ) from error

    def _init(self) -> Recording:
        def init(inputs: Inputs) -> tuple[Any, Ledger]:
            algorithm, run = self._open(inputs)
            return checked_state(algorithm, algorithm.init(run)), run.ledger

        low, starts = self._inputs.domain.low, self._request.starts
        x0 = jax.ShapeDtypeStruct((starts, *low.shape), low.dtype) if starts else None
        traced = self._record(init, self._inputs._replace(x0=x0))
        if (left := self._runs[-1].account.x0) is not None:
            if len(left) < starts:
                raise ValueError(
                    f"x0 has {starts} points, but {self._name} starts from {starts - len(left)}; "
                    "give fewer, or name an algorithm with a larger population, such as "
                    f"'lshade(population={starts})'"
                )
            warn(f"x0 is ignored, because init of {self._name} does not call run.start")
        return traced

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

        def next_shape(inputs: Inputs, state: Any, *clock: Any) -> Any:
            algorithm, run = self._open(inputs, *clock)
            change = algorithm.next_shape(state, run)
            where = f"next_shape of {self._name}"
            if run.drew or run.account.batches:
                raise ValueError(f"{where} cannot draw or evaluate; leave that to the next step")
            if change is None:
                return None
            if not isinstance(change, tuple) or len(change) != 2 or _checks.is_traced(change[0]):
                raise ValueError(
                    f"{where} must return None, or a Python number and a state. Fields annotated "
                    "float are traced, so take the number from a size or a class attribute"
                )
            ends.append(_checks.real_number(f"the progress in {where}", change[0], 0, 1))
            return change[1]

        state = stage.step.takes[1]
        traced = self._record(next_shape, self._inputs, state, *self._clock)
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
            noisy=self._request.kind.noisy,
            lanes=first.lane_count,
            state_bytes=max(_state_bytes(stage.step.takes[1]) for stage in stages),
            largest_array_bytes=max(inspection.largest_array_bytes(t.closed) for t in traces),
            read_budget=any(run.account.read_budget for run in self._runs),
        )


@lru_cache(maxsize=256)
def _known(*_key: Hashable) -> dict[Any, Script]:
    """The scripts of one request: by budget, or under `...` if they do not read it."""
    return {}


def script(
    algorithm: Algorithm, kind: Kind, maps: tuple[Map, ...], max_evals: int | None, starts: int
) -> Script:
    """A user's code may read anything, so it is traced on every call, and ours only once."""
    leaves, structure = jax.tree.flatten(algorithm)
    request = _Request(structure, tuple(map(recording.shape_of, leaves)), kind, maps, starts)
    with context.lenient():
        if (code := built_in_code(algorithm)) is None:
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
