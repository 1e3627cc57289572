"""Differences that only rounding made, which must decide no test."""

import numpy as np

FULL = 13  # significant digits of float64 that a long sum leaves sound
_NARROW = 4 * float(np.finfo(np.float32).eps)
_FEWEST = 3  # a table of short numbers, such as counts, is exact rather than rounded


def levelled(scores: np.ndarray, optimum: float, narrow: bool = False) -> np.ndarray:
    """Make scores equal if their objective values differ only in the last bits."""
    distinct, inverse = np.unique(scores, return_inverse=True)
    grain = (np.abs(distinct[:-1]) / 2 + abs(optimum) / 2) * (_NARROW if narrow else 10.0**-FULL)
    apart = np.r_[True, np.diff(distinct / 2) > grain]
    return distinct[np.flatnonzero(apart)[np.cumsum(apart) - 1]][inverse]


def digits(numbers: np.ndarray) -> int:
    """The most significant digits that any of these has."""
    finite = np.unique(numbers[np.isfinite(numbers)])
    mantissas = (np.format_float_scientific(abs(number)).partition("e")[0] for number in finite)
    return max(max((len(text) - 1 for text in mantissas), default=FULL), _FEWEST)


def snapped(scores: np.ndarray, printed: np.ndarray, offset: float, digits: int) -> np.ndarray:
    """Replace each score that rounds to a recurring number of `printed` with that number.

    Runs that all end in one local optimum would otherwise win or lose by the digits left out.
    """
    values, counts = np.unique(printed[np.isfinite(printed)], return_counts=True)
    for value in values[(counts > 1) & (values + offset != 0)]:
        unit = 10.0 ** (np.floor(np.log10(abs(value + offset))) + 1 - digits)
        scores = np.where(np.abs(scores - value) < unit / 2, value, scores)
    return scores
