"""Float64 results for a caller whose JAX is set to float32, and would round them in any sum.

They compute as NumPy does. Like JAX's arrays they cannot be changed, and they have its methods.
"""

from typing import Any

import jax
import numpy as np


class _LikeJax:
    def block_until_ready(self) -> Any:
        return self

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(jax.device_put(np.asarray(self)), name)


class _Number(np.float64, _LikeJax):  # type: ignore[misc]
    pass


class _Array(np.ndarray, _LikeJax):
    def __array_wrap__(self, array: Any, *_: Any, **__: Any) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))

    def _not_in_place(self, _: Any) -> Any:
        return NotImplemented  # so `x += 1` makes a new array

    __iadd__ = __isub__ = __imul__ = __itruediv__ = __ipow__ = _not_in_place


def exact(value: Any) -> Any:
    if np.ndim(value) == 0:
        return _Number(value)
    array = np.array(value).view(_Array)
    array.flags.writeable = False
    return array
