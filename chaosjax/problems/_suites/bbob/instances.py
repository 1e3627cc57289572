"""COCO's instances of the BBOB functions, from its own generator, in float64 on the host."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

_MODULUS = 2**31 - 1
_SEEDED_AS = {4: 3, 18: 17}
_GALLAGHER = {21: (101, 10, math.sqrt(1000)), 22: (21, 9.8, 1000)}


class Instance(NamedTuple):
    optimum: Any
    minimizer: Any
    first: Any  # R, in the definitions
    second: Any  # Q
    peaks: Any = None  # of Gallagher's functions: a column for each rotated centre, and curvature


def uniforms(count: int, seed: int) -> np.ndarray:
    """Park and Miller's generator, through a shuffle table."""
    warm = [seed := 16807 * seed % _MODULUS for _ in range(40)]
    table, last, found = warm[:7:-1], seed, []
    for _ in range(count):
        seed, slot = 16807 * seed % _MODULUS, last // 67108865
        last, table[slot] = table[slot], seed
        found.append(last / _MODULUS)
    return np.array(found)


def normals(count: int, seed: int) -> np.ndarray:
    radius, angle = uniforms(2 * count, seed).reshape(2, count)
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def _rotation(dim: int, seed: int) -> np.ndarray:
    q, r = np.linalg.qr(normals(dim * dim, seed).reshape(dim, dim).T)
    return q * np.sign(np.diag(r))


def _point(dim: int, seed: int) -> np.ndarray:
    point = 8 * np.floor(1e4 * uniforms(dim, seed)) / 1e4 - 4
    return np.where(point == 0, -1e-5, point)


def _peaks(number: int, dim: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    count, reach, highest = _GALLAGHER[number]
    centres = reach * (uniforms(count * dim, seed).reshape(count, dim) - 0.5)
    centres[0] *= 0.8
    conditions = np.r_[highest, 1000 ** (np.argsort(uniforms(count - 1, seed)) / (count - 2))]
    orders = np.array([np.argsort(uniforms(dim, seed + 1000 * peak)) for peak in range(count)])
    return centres, conditions[:, None] ** (orders / (dim - 1) - 0.5)


def peak_bytes(dim: int, count: int) -> int:
    """The most memory that making `count` instances takes.

    Each keeps two float64 matrices. The one in the making takes two Python floats for each entry.
    """
    return (16 * count + 96) * dim**2


@lru_cache(maxsize=2048)
def instance(number: int, index: int, dim: int) -> Instance:
    seed = _SEEDED_AS.get(number, number) + 10_000 * index
    ratio = normals(1, seed)[0] / normals(1, seed + 1)[0]
    optimum = float(np.clip(math.floor(1e4 * ratio + 0.5) / 100, -1000, 1000))
    first, second = _rotation(dim, seed + 10**6), _rotation(dim, seed)
    point, peaks = _point(dim, seed + 10**6 * (number == 12)), None
    if number == 4:
        point[::2] = np.abs(point[::2])
    elif number == 5:
        point = 5 * np.sign(point)
    elif number == 8:
        point *= 0.75
    elif number in (9, 19):
        point = second.sum(axis=0) / (2 * max(1, math.sqrt(dim) / 8))
    elif number == 20:
        point = np.where(uniforms(dim, seed) < 0.5, -0.5, 0.5) * 4.2096874637
    elif number == 24:
        point = np.where(normals(dim, seed) < 0, -1.25, 1.25)
    elif number in _GALLAGHER:
        centres, curvatures = _peaks(number, dim, seed)
        point, peaks = centres[0], (second @ centres.T, curvatures.T)
    return Instance(optimum, point, first, second, peaks)
