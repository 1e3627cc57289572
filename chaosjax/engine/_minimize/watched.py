"""`minimize` driven from Python: for host functions, a callback or a progress bar."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from chaosjax.engine._minimize.setup import Setup
from chaosjax.engine._minimize.solution import Solution, solution
from chaosjax.engine._run import stepper


@contextmanager
def _progress(ready: Setup, run: stepper.Stepped, shown: bool) -> Iterator[Callable[[], None]]:
    if not shown:
        yield lambda: None
        return
    from chaosjax.engine._progress import bar

    plan, sign = ready.plan, float(ready.given.inputs.domain.sign)
    evals = plan.max_evals + plan.repeats + int(ready.polish_evals)
    total, unit = (plan.iterations, "it") if plan.by_iterations else (evals, "eval")
    with bar(total=total, unit=unit) as shown_bar:

        def update() -> None:
            ledger = run.track.ledger
            value, violation = np.array(ledger.breach or (ledger.best.cost, 0), float)
            best = f"violation={violation:.3g}" if violation else f"best={sign * value:.6g}"
            shown_bar.set_postfix_str(best, refresh=False)
            done = run.track.iterations if plan.by_iterations else ledger.evals
            shown_bar.update(int(done) - shown_bar.n)

        yield update
        update()


def _says_stop(callback: Callable[[Solution], Any], so_far: Solution) -> bool:
    try:
        return bool(callback(so_far))
    except StopIteration:
        return True


def run(ready: Setup, callback: Callable[[Solution], Any] | None, progress: bool) -> Solution:
    programs = stepper.Stepper(ready.plan.script, ready.given, ready.device, callback is not None)
    search = stepper.Stepped(programs, ready.given)
    with stepper.callers(ready.problem) as hosts, _progress(ready, search, progress) as update:
        for _ in stepper.served(search.search(), hosts):
            update()
            if callback is not None:
                search.stopped = _says_stop(callback, solution(search.outcome(), cut_short=True))
        if ready.gradient is not None and not search.stopped:
            from chaosjax.engine._minimize import polish  # optax is slow to import

            list(stepper.served(polish.steps(search, ready.gradient, ready.polish_evals), hosts))
    return solution(search.outcome(), search.stopped)
