"""Algorithms by name."""

import dataclasses
from typing import Any

from chaosjax import _names
from chaosjax.algorithms import _catalogue
from chaosjax.algorithms._protocol import Algorithm

# The settings of each kind of variant, from the inside out: what is not chaos, and then the slots.
_VARIANTS = {
    "opposition": (),
    "scheduled": ("schedule",),
    "chaotic": ("low", "high"),
    "chaotic_start": (),
    "chaotic_factor": ("factor",),
    "chaotic_draws": (),
    "local_search": (),
}
# The arguments of `chaotic` that a name spells otherwise.
_SPELT = {
    "start": "chaotic_start=True",
    "draws": "chaotic_draws=True",
    "factor": "chaotic_factor=PARAMETER, factor=(low, high)",
    "schedule": "scheduled=PARAMETER, schedule=(first, last)",
}


def names() -> list[str]:
    """The names of the built-in algorithms."""
    return list(_catalogue.HOMES)


def get(name: str | Algorithm | type[Algorithm], /, **settings: Any) -> Algorithm:
    """An algorithm by name, with a named `preset` or any hyper-parameters changed.

    >>> get("CSBO", period=1) == get("csbo(period=1)")
    True

    Labels that `cj.chaotic` makes are names too, such as "de(chaotic_draws=True)".
    """
    if isinstance(name, Algorithm):
        algorithm = name
    elif isinstance(name, type) and issubclass(name, Algorithm):
        algorithm = name()
    else:
        text, written = _names.parse(name)
        algorithm = _catalogue.load(_names.lookup("algorithm", text, names()))()
        settings = written | settings
    settings = {_names.canonical(key.rstrip("_")) + _suffix(key): v for key, v in settings.items()}
    fields = {field.name for field in dataclasses.fields(algorithm)}
    # A hyper-parameter that is named like a variant is still the algorithm's own.
    wanted = [key for key in settings if key.rstrip("_") in _VARIANTS and key not in fields]
    rounds: dict[str, dict[str, Any]] = {}
    for key in wanted:
        for one in (key.rstrip("_"), *_VARIANTS[key.rstrip("_")]):
            rounds.setdefault(_suffix(key), {})[one] = settings.pop(one + _suffix(key), None)
    if misspelt := _SPELT.keys() & settings.keys() - fields:
        key = min(misspelt)
        raise ValueError(
            f"{algorithm.name} has no parameter {key!r}; in a name or a study file, that argument "
            f"of cj.chaotic is written {_SPELT[key]}"
        )
    if "preset" in settings:
        preset = _names.lookup(
            f"{algorithm.name} preset", settings.pop("preset"), algorithm.presets
        )
        settings = {**algorithm.presets[preset], **settings}
    algorithm = algorithm.replace(**settings) if settings else algorithm
    for suffix in sorted(rounds):
        algorithm = _variant(algorithm, rounds[suffix])
    return algorithm


def _suffix(key: str) -> str:
    """The underscores with which a label tells the settings of nested variants apart."""
    return key.removeprefix(key.rstrip("_"))


def _variant(found: Algorithm, settings: dict[str, Any]) -> Algorithm:
    from chaosjax.algorithms._slots import nesting  # they are not needed for a plain call

    return nesting.wrapped(found, settings)


def chaotic(
    algorithm: str | Algorithm,
    parameter: str | None = None,
    *,
    low: float | None = None,
    high: float | None = None,
    start: bool = False,
    factor: bool | tuple[float, float] = False,
    schedule: tuple[float, float] | None = None,
    draws: bool = False,
    local_search: bool | int = False,
    opposition: bool = False,
) -> Algorithm:
    """Give any algorithm a chaotic slot, which a sweep then fills with each of its maps.

    >>> chaotic("pso", "inertia", low=0.4, high=0.9).label
    'pso(chaotic=inertia, low=0.4, high=0.9)'

    Args:
        parameter: A numeric hyper-parameter. In each iteration it is `low + (high - low) * z`,
            with z the next value of one orbit.
        start: Draw the first population from the map, with one orbit for each coordinate.
        factor: Multiply the parameter instead, by a number in this range; True stands for (0, 1).
            A parameter that scales a schedule inside the algorithm keeps that schedule.
        schedule: Move the parameter linearly between these two values over the budget. That is not
            chaos, so the plain form has it too.
        draws: Take the uniform numbers of each step from the map, with an orbit for each.
        local_search: After each step, try so many chaotic points round the best; True is 5.
        opposition: Start from the better half of the first points and their opposites. That is
            not chaos either.
    """
    settings: dict[str, Any] = {"chaotic_start": start, "chaotic_draws": draws}
    settings |= {"local_search": local_search, "opposition": opposition}
    if schedule is not None:
        settings |= {"scheduled": parameter, "schedule": schedule}
    if factor is not False:
        settings |= {"chaotic_factor": parameter, "factor": factor}
    if factor is False and schedule is None:
        if (
            parameter is not None
            or low is not None
            or high is not None
            or not any(settings.values())
        ):
            settings |= {"chaotic": parameter, "low": low, "high": high}
    elif low is not None or high is not None:
        raise ValueError(
            "low and high replace the parameter's value; give a range as factor=(low, high)"
        )
    return _variant(get(algorithm), settings)
