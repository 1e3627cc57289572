"""A hyper-parameter on a schedule, and a chaotic factor on one."""

from typing import Any

from chaosjax import _checks
from chaosjax.algorithms._protocol import Algorithm, number
from chaosjax.algorithms._run import Run
from chaosjax.algorithms._slots import common
from chaosjax.algorithms._slots.common import Slot, Variant, with_value
from chaosjax.algorithms._wrapper import Wrapper


class Scheduled(Variant):
    """The parameter moves linearly from `first` to `last` over the budget."""

    parameter: str = ""
    first: float = number(0)
    last: float = number(0)

    def _now(self, run: Run) -> Algorithm:
        return with_value(
            self.base, self.parameter, self.first + (self.last - self.first) * run.progress
        )

    def init(self, run: Run) -> Any:
        return self._now(run).init(run), None

    def step(self, state: Any, run: Run) -> Any:
        return self._now(run).step(state[0], run), None

    def _settings(self) -> dict[str, Any]:
        return {"scheduled": self.parameter, "schedule": (self.first, self.last)}


class Factor(Slot):
    """The parameter, or its schedule, is multiplied by `low + (high - low) z` in each iteration."""

    parameter: str = ""
    low: float = number(0)
    high: float = number(1)

    def init(self, run: Run) -> Any:
        return self.base.init(run), run.lanes()

    def step(self, state: Any, run: Run) -> Any:
        orbit = run.advance(state[1])
        factor = self.low + (self.high - self.low) * orbit.value
        return _scaled(self.base, self.parameter, factor).step(state[0], run), orbit

    def _settings(self) -> dict[str, Any]:
        return {"chaotic_factor": self.parameter, "factor": (self.low, self.high)}


def _scaled(algorithm: Algorithm, parameter: str, factor: Any) -> Algorithm:
    if getattr(algorithm, "parameter", None) == parameter and isinstance(algorithm, Variant):
        if not isinstance(algorithm, Scheduled):
            raise ValueError(f"a map drives {parameter} already, so it can have no factor too")
        ends = {"first": algorithm.first * factor, "last": algorithm.last * factor}
        for end in ends.values():
            with_value(algorithm.base, parameter, end)  # the algorithm's own checks
        return algorithm.replace(**ends)
    if isinstance(algorithm, Wrapper) and parameter not in common.declared_fields(algorithm):
        return algorithm.replace(base=_scaled(algorithm.base, parameter, factor))
    if (value := getattr(algorithm, parameter)) is None:
        raise ValueError(f"{parameter} of {algorithm.name} is None; give it a value or a schedule")
    return algorithm.replace(**{parameter: value * factor})


def _checked(base: Algorithm, parameter: str | None, name: str, ends: Any) -> tuple[str, Any, Any]:
    if parameter is None:
        raise ValueError(f"name the parameter that the {name} is for")
    field = common.driven_field(base, parameter)
    if field.metadata.get("whole"):
        raise ValueError(f"{field.name} is a whole number, so it can have no {name}")
    if not (isinstance(ends, tuple | list) and len(ends) == 2) and getattr(ends, "shape", ()) != (
        2,
    ):
        raise ValueError(f"{name} must be a pair of numbers, not {ends!r}")
    common.check_varies(base, field.name)
    low, high = (end if _checks.is_traced(end) else _checks.real_number(name, end) for end in ends)
    return field.name, low, high


def scheduled(base: Algorithm, parameter: str | None, ends: Any) -> Algorithm:
    parameter, first, last = _checked(base, parameter, "schedule", ends)
    for end in (first, last):
        with_value(base, parameter, end)
    return Scheduled(base=base, parameter=parameter, first=first, last=last)


def with_factor(base: Algorithm, parameter: str | None, ends: Any) -> Algorithm:
    parameter, low, high = _checked(
        base, parameter, "factor", (0, 1) if ends is True or ends is None else ends
    )
    if not _checks.is_traced((low, high)) and low > high:
        raise ValueError(f"the factor's range is reversed: {low} is above {high}")
    for end in (low, high):
        _scaled(base, parameter, end)
    return Factor(base=base, parameter=parameter, low=low, high=high)
