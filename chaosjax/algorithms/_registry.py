"""Algorithms by name."""

import dataclasses
from typing import Any

from chaosjax import _checks, _names
from chaosjax.algorithms import _catalogue
from chaosjax.algorithms._protocol import Algorithm

_OF_VARIANTS = {"chaotic", "chaotic_start", "chaotic_factor", "chaotic_draws", "local_search"}
_OF_VARIANTS |= {"scheduled", "opposition"}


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
    settings = {_names.canonical(key): value for key, value in settings.items()}
    fields = {field.name for field in dataclasses.fields(algorithm)}
    if _OF_VARIANTS & settings.keys() - fields:
        # A hyper-parameter that is named like a variant is still the algorithm's own.
        own = {key: settings.pop(key) for key in _OF_VARIANTS & fields & settings.keys()}
        return _variant(algorithm, settings, **own)
    if "preset" in settings:
        preset = _names.lookup(
            f"{algorithm.name} preset", settings.pop("preset"), algorithm.presets
        )
        settings = {**algorithm.presets[preset], **settings}
    return algorithm.replace(**settings) if settings else algorithm


def _variant(algorithm: Algorithm, settings: dict[str, Any], **own: Any) -> Algorithm:
    """From the inside out: what is not chaos, and then the slots."""
    from chaosjax.algorithms._slots import draws, driven, factor, local_search, opposition

    def taken(key: str, *with_it: str) -> list[Any]:
        return [settings.pop(one, None) for one in (key, *with_it)] if key in settings else []

    opposed, schedule = taken("opposition"), taken("scheduled", "schedule")
    start, parameter = taken("chaotic_start"), taken("chaotic", "low", "high")
    scale, drawn, search = (
        taken("chaotic_factor", "factor"),
        taken("chaotic_draws"),
        taken("local_search"),
    )
    found = get(algorithm, **settings, **own)
    if opposed and _checks.flag("opposition", opposed[0]):
        found = opposition.Opposition(base=found)
    if schedule:
        found = factor.scheduled(found, *schedule)
    if parameter or (start and start[0]):
        name, low, high = parameter or [None] * 3
        found = driven.drive(found, name, low, high, bool(start) and start[0])
    if scale:
        found = factor.with_factor(found, scale[0], True if scale[1] is None else scale[1])
    if drawn and _checks.flag("draws", drawn[0]):
        found = draws.Draws(base=found)
    if search and search[0] is not False:
        trials = local_search.TRIALS if search[0] is True else search[0]
        found = local_search.LocalSearch(base=found, trials=trials)
    return found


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
