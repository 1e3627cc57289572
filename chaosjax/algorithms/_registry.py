"""Algorithms by name."""

from typing import Any

from chaosjax import _names
from chaosjax.algorithms._catalogue.accelerated_pso import CAPSO, AcceleratedPSO
from chaosjax.algorithms._catalogue.bat import BA, CBA1, CBA2, CBA3, CBA4
from chaosjax.algorithms._catalogue.beetle import BASWPT, CSOBAS, FOBAS, SOBAS
from chaosjax.algorithms._catalogue.chicken_swarm import ChickenSwarm
from chaosjax.algorithms._catalogue.cmaes import CMAES
from chaosjax.algorithms._catalogue.cuckoo import Cuckoo
from chaosjax.algorithms._catalogue.de import DE
from chaosjax.algorithms._catalogue.dolphin import CDSA, DSA
from chaosjax.algorithms._catalogue.firefly import ChaoticFirefly, Firefly
from chaosjax.algorithms._catalogue.fish import EFSS, FSS
from chaosjax.algorithms._catalogue.ga import AGA, GA
from chaosjax.algorithms._catalogue.lshade import LSHADE
from chaosjax.algorithms._catalogue.pso import PSO, AdaptivePSO
from chaosjax.algorithms._catalogue.random_search import RandomSearch
from chaosjax.algorithms._catalogue.sbo import CSBO, SBO
from chaosjax.algorithms._catalogue.woa import WOA
from chaosjax.algorithms._catalogue.wolf_pack import WolfPack
from chaosjax.algorithms._chaotic import drive
from chaosjax.algorithms._protocol import Algorithm

_CLASSES: list[type[Algorithm]] = [
    *(SBO, CSBO, BA, CBA1, CBA2, CBA3, CBA4, FSS, EFSS, FOBAS, SOBAS, CSOBAS, DSA, CDSA),
    *(PSO, GA, AGA, AdaptivePSO, AcceleratedPSO, CAPSO, WOA, Cuckoo, Firefly, ChaoticFirefly),
    *(WolfPack, ChickenSwarm, BASWPT, DE, LSHADE, CMAES, RandomSearch),
]
_KNOWN = {cls.name: cls for cls in _CLASSES}


def names() -> list[str]:
    """The names of the built-in algorithms."""
    return list(_KNOWN)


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
        algorithm = _KNOWN[_names.lookup("algorithm", text, _KNOWN)]()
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
