"""The devices and memory that there are, and the memory that a request needs."""

from typing import Any

import jax

from chaosjax import _memory
from chaosjax._xla import context
from chaosjax.engine._run import CURVE_LENGTH, TracedAlgorithm
from chaosjax.problems._functions import Functions


def devices() -> list[Any]:
    """This process's devices, or the one chosen with `jax.default_device`."""
    chosen = context.setting("default_device")
    if chosen is None or isinstance(chosen, str):
        return list(jax.local_devices(backend=chosen))
    return [chosen]


def device_bytes(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit") or _memory.host_bytes()


def run_bytes(algorithm: TracedAlgorithm) -> int:
    """The memory of one run in flight: its state, the next one, and a step's temporaries."""
    return 2 * algorithm.state_bytes + 4 * algorithm.largest_array_bytes + 16 * CURVE_LENGTH


def row_bytes(dim: int) -> int:
    """The memory of a finished run. Rows are copied when they are sorted, so it counts twice."""
    return 2 * (8 * dim + 16 * CURVE_LENGTH + 200)


def require_functions(functions: Functions, available: int) -> None:
    for role, function in functions.traced.items():
        needed = function.trace.largest_array_bytes
        _memory.require(needed, f"one call of the {role}", "give it smaller arrays", available)


def require_runs(label: str, algorithm: TracedAlgorithm, available: int, at_once: int = 1) -> None:
    what = f"{at_once} runs at once" if at_once > 1 else "one run"
    advice = "use a smaller population or dimension" + (", or width" if at_once > 1 else "")
    what += f" of {label} at dim={algorithm.kind.dim}"
    _memory.require(at_once * run_bytes(algorithm), what, advice, available)
