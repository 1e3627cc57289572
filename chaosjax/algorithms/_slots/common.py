"""What the wrappers behind `cj.chaotic` share: their labels, and reaching a hyper-parameter."""

import dataclasses
from typing import Any

from chaosjax import _names
from chaosjax._origin import warn
from chaosjax.algorithms._protocol import Algorithm, is_leaf
from chaosjax.algorithms._wrapper import Wrapper, layers


class Variant(Wrapper):
    """A wrapper that keeps its base's name, and adds settings that `get` takes to its label."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        del cls.name  # it would hide the property below

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.base.name

    def _settings(self) -> dict[str, Any]:
        raise NotImplementedError

    def _changes(self) -> dict[str, Any]:
        changes, settings = self.base._changes(), self._settings()
        suffix = ""
        while any(key + suffix in changes for key in settings):
            suffix += "_"
        return changes | {key + suffix: value for key, value in settings.items()}


class Slot(Variant):
    """A variant that takes numbers from the run's map."""

    @property
    def default_map(self) -> str:  # type: ignore[override]
        return self.base.default_map or "logistic"

    def plain_form(self) -> Algorithm:
        return _without_slots(self.base)


def _without_slots(algorithm: Algorithm) -> Algorithm:
    if isinstance(algorithm, Slot):
        return _without_slots(algorithm.base)
    if isinstance(algorithm, Variant):
        return algorithm.replace(base=_without_slots(algorithm.base))
    return algorithm


def declared_fields(algorithm: Algorithm) -> dict[str, dataclasses.Field[Any]]:
    fields = () if isinstance(algorithm, Variant) else dataclasses.fields(algorithm)
    return {field.name: field for field in fields if not field.metadata.get("nested")}


def driven_field(algorithm: Algorithm, parameter: str) -> dataclasses.Field[Any]:
    """Find the numeric field that `parameter` names, in the outermost layer that has one."""
    fields = {k: v for layer in layers(algorithm)[::-1] for k, v in declared_fields(layer).items()}
    field = fields[_names.lookup(f"{algorithm.name} parameter", parameter, fields)]
    if not is_leaf(field):
        numeric = ", ".join(name for name, other in fields.items() if is_leaf(other))
        raise ValueError(
            f"{field.name} fixes the shape or structure of {algorithm.name}, so a map cannot "
            f"drive it; choose from: {numeric or 'none'}"
        )
    return field


def with_value(algorithm: Algorithm, parameter: str, value: Any) -> Algorithm:
    if isinstance(algorithm, Wrapper) and parameter not in declared_fields(algorithm):
        return algorithm.replace(base=with_value(algorithm.base, parameter, value))
    return algorithm.replace(**{parameter: value})


def check_varies(algorithm: Algorithm, parameter: str) -> None:
    if not driven_field(algorithm, parameter).metadata.get("each_step", True):
        warn(
            f"{algorithm.name} reads {parameter} at most when it starts, so the map will not vary "
            "it from one iteration to the next"
        )
