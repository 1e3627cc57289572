"""The runs of a branch that has host functions, which Python drives one by one."""

from concurrent.futures import CancelledError
from typing import Any

import numpy as np

from chaosjax.engine._run import stepper
from chaosjax.engine._sweep.branches import PROBLEM, Branch, Feed
from chaosjax.engine._sweep.program import packed
from chaosjax.problems._host import Caller


class Runs:
    def __init__(
        self, branch: Branch, feed: Feed, hosts: list[dict[str, Caller]], device: Any
    ) -> None:
        self._feed, self._hosts = feed, hosts
        self._steppers = [
            stepper.Stepper(branch.plan.script, feed.given((position, 0, 0, 0)), device)
            for position in range(len(branch.problems))
        ]

    def __call__(self, slots: np.ndarray, _batches: int, halt: np.ndarray) -> Any:
        rows = []
        for slot in slots.tolist():
            run = stepper.Stepped(self._steppers[slot[PROBLEM]], self._feed.given(slot))
            for _ in stepper.served(run.search(), self._hosts[slot[PROBLEM]], halt):
                if halt[0]:
                    raise CancelledError
            rows.append(packed(run.outcome(), np))
        return tuple(map(np.stack, zip(*rows, strict=True)))
