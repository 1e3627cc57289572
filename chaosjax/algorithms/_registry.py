"""Algorithms by name."""

from typing import Any

from chaosjax import _names
from chaosjax.algorithms import _catalogue
from chaosjax.algorithms._chaotic import drive
from chaosjax.algorithms._protocol import Algorithm


def names() -> list[str]:
    """The names of the built-in algorithms."""
    return list(_catalogue.HOMES)


def get(name: str | Algorithm | type[Algorithm], /, **settings: Any) -> Algorithm:
    """An algorithm by name, with a named `preset` or any hyper-parameters changed.

    >>> get("CSBO", period=1) == get("csbo(period=1)")
    True

    The settings `chaotic`, `low`, `high` and `chaotic_start` stand for a call of `cj.chaotic`.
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
    if settings.keys() & {"chaotic", "chaotic_start"}:
        parameter, low, high = (settings.pop(key, None) for key in ("chaotic", "low", "high"))
        start = settings.pop("chaotic_start", False)
        return drive(get(algorithm, **settings), parameter, low, high, start)
    if "preset" in settings:
        preset = _names.lookup(
            f"{algorithm.name} preset", settings.pop("preset"), algorithm.presets
        )
        settings = {**algorithm.presets[preset], **settings}
    return algorithm.replace(**settings) if settings else algorithm


def chaotic(
    algorithm: str | Algorithm,
    parameter: str | None = None,
    *,
    low: float | None = None,
    high: float | None = None,
    start: bool = False,
) -> Algorithm:
    """Give any algorithm a chaotic slot, which a sweep then fills with each of its maps.

    >>> chaotic("pso", "inertia", low=0.4, high=0.9).label
    'pso(chaotic=inertia, low=0.4, high=0.9)'

    Args:
        parameter: A numeric hyper-parameter. In each iteration it is `low + (high - low) * z`,
            with z the next value of one orbit.
        start: Draw the first population from the map, with one orbit for each coordinate.
    """
    return drive(get(algorithm), parameter, low, high, start)
