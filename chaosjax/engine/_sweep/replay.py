"""All that resuming asks of the engine: to evaluate points, begin runs again, and trace code."""

from collections.abc import Hashable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import numpy as np

from chaosjax import maps
from chaosjax._xla import calling, inspection, random, staging
from chaosjax.algorithms._identity import built_in_code
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._run import NOISE
from chaosjax.engine._run import stepper, task
from chaosjax.engine._run.loop import Outcome
from chaosjax.engine._run.plan import Budget, Plan, plan
from chaosjax.results._schema import Row

if TYPE_CHECKING:
    from chaosjax.engine._sweep.execution import Execution


def algorithm_trace(algorithm: Algorithm, dim: int, constrained: bool, budget: Budget) -> Hashable:
    """Trace a user's algorithm apart from any map. It is None for a built-in one."""
    if built_in_code(algorithm) is None:
        chaos = (maps.get("uniform"),) if algorithm.default_map else ()
        with suppress(Exception):  # it may insist on integer variables, say
            script = plan(algorithm, task.Kind(dim, constrained), chaos, budget).script
            stages = [(s.step.key, s.end, s.leave and s.leave.key) for s in script.stages]
            return script.init.key, *stages
    return None


def _values(_: None, function: staging.Staged, batch: task.Batch) -> jax.Array:
    return task.Functions(function, None)(batch).objective


class Replay(NamedTuple):
    """Repeats pieces of stored runs. `series` and `problem` are positions in the sweep's grid."""

    execution: "Execution"
    seed: int
    device: Any

    def _plan(self, series: int, problem: int) -> Plan:
        branches = self.execution.branches
        return next(b.plan for b in branches if series in b.series and problem in b.problems)

    def calls_python(self, problem: int) -> bool:
        """Say whether a problem's values depend on anything that its trace does not show."""
        traces = [f.program.jaxpr for f in self.execution.functions[problem].staged.values()]
        steps = (step for t in traces for inner in inspection.programs(t) for step in inner.eqns)
        names = {step.primitive.name for step in steps}
        foreign = names & {"pure_callback", "io_callback", "buffer_callback", "ffi_call"}
        hosts = task.hosts(self.execution.grid.problems[problem])
        return bool(hosts or foreign) or not all(map(inspection.holds_no_foreign_code, traces))

    def values(self, problem: int, rows: list[Row]) -> np.ndarray:
        """Evaluate the objective and the violation at the rows' best points: (rows, 2, draws).

        There is one draw, or for a noisy problem those whose mean the run reported.
        """
        chosen, draws = self.execution.grid.problems[problem], self._plan(0, problem).repeats or 1
        x = np.repeat([row["x"] for row in rows], draws, axis=0).astype(random.real_dtype())
        feasible = np.repeat([row["violation"] == 0 for row in rows], draws)
        live, keys, found = np.ones(len(x), bool), {}, {"constraints": np.zeros(len(x))}
        if chosen.noisy:
            words = random.seed_words(self.seed), random.name_word(chosen.name), chosen.dim
            roots = [tuple(random.root_key(*words, row["run"])) for row in rows]
            split = [random.split(random.derive(root, 0, NOISE), draws) for root in roots]
            keys["objective"] = np.concatenate(split)
        with stepper.callers(chosen) as callers:
            for role in task.hosts(chosen):
                found[role] = callers[role](x, live, feasible, keys.get(role))
        for role, function in self.execution.functions[problem].staged.items():
            batch = task.Batch(x, live, keys.get(role))
            found[role] = calling.call(_values, None, (function, batch), self.device, {})
        both = np.array([found["objective"], found["constraints"]], float)
        return both.reshape(2, -1, draws).swapaxes(0, 1)

    def beginning(self, series: int, problem: int, run: int, evals: int) -> Outcome:
        """Do a run until it has made this many evaluations."""
        stepped = self.execution.stepped(series, problem, run, self.device)
        with stepper.callers(self.execution.grid.problems[problem]) as callers:
            for _ in stepper.served(stepped.search(yields_start=True), callers):
                if np.asarray(stepped.track.ledger.evals) >= evals:
                    break
        return stepped.outcome()

    def used_budget(self, series: int, problem: int, row: Row) -> bool:
        """Say whether a run that reached no target went on as long as this budget lets it."""
        planned = self._plan(series, problem)
        if planned.iterations is not None:
            return row["iterations"] == planned.iterations
        return row["evals"] > planned.max_evals - planned.script.step_evals
