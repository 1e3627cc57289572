"""Variants go round an algorithm in one order, however they are asked for, so labels are names."""

from collections.abc import Callable
from functools import partial
from typing import Any

from chaosjax import _checks
from chaosjax._origin import warn
from chaosjax.algorithms._protocol import Algorithm
from chaosjax.algorithms._slots import driven, factor, local_search
from chaosjax.algorithms._slots.common import Variant
from chaosjax.algorithms._slots.draws import Draws
from chaosjax.algorithms._slots.driven import Chaotic
from chaosjax.algorithms._slots.factor import Factor, Scheduled
from chaosjax.algorithms._slots.local_search import LocalSearch
from chaosjax.algorithms._slots.opposition import Opposition
from chaosjax.algorithms._wrapper import layers

_ORDER: list[type] = [Opposition, Scheduled, Chaotic, Factor, Draws, LocalSearch]  # inside out


def _within(found: Algorithm, kind: type, wrap: Callable[[Algorithm], Algorithm]) -> Algorithm:
    if isinstance(found, Variant) and _ORDER.index(type(found)) > _ORDER.index(kind):
        return found.replace(base=_within(found.base, kind, wrap))
    return wrap(found)


def _once(found: Algorithm, kind: type) -> Algorithm:
    return _within(found, kind, lambda base: base if type(base) is kind else kind(base=base))


def _check_setters(found: Algorithm) -> None:
    """Refuse or warn if two variants set one parameter, since the outer would do nothing."""
    setters: dict[str, Algorithm] = {}
    for layer in layers(found):
        if not isinstance(layer, Scheduled | Chaotic) or layer.parameter is None:
            continue
        if (outer := setters.setdefault(layer.parameter, layer)) is layer:
            continue
        message = f"{layer.parameter} of {layer.name} is set twice, so one of the two does nothing"
        if Scheduled in (type(outer), type(layer)):
            raise ValueError(f"{message}; to put a map on a schedule, give factor=")
        warn(message)


def wrapped(found: Algorithm, settings: dict[str, Any]) -> Algorithm:
    """Wrap an algorithm in the variants that `settings`, spelt as in a label, ask for."""
    given = settings.get
    if _checks.flag("opposition", given("opposition", False)):
        found = _once(found, Opposition)
    if "scheduled" in settings:
        wrap = partial(factor.scheduled, parameter=given("scheduled"), ends=given("schedule"))
        found = _within(found, Scheduled, wrap)
    if "chaotic" in settings or given("chaotic_start"):
        span = {"low": given("low"), "high": given("high"), "start": given("chaotic_start", False)}
        found = _within(found, Chaotic, partial(driven.drive, parameter=given("chaotic"), **span))
    if "chaotic_factor" in settings:
        wrap = partial(factor.with_factor, parameter=given("chaotic_factor"), ends=given("factor"))
        found = _within(found, Factor, wrap)
    if _checks.flag("draws", given("chaotic_draws", False)):
        found = _once(found, Draws)
    if (trials := given("local_search", False)) is not False:
        trials = local_search.TRIALS if trials is True else trials
        found = LocalSearch(base=found, trials=trials)
    _check_setters(found)
    return found
