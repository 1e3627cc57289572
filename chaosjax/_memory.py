"""Refuse work that cannot fit in this machine's memory, before any of it is taken."""

import psutil

from chaosjax import _cgroups


def require(needed_bytes: int, what: str, advice: str) -> None:
    available = min([psutil.virtual_memory().total, *_cgroups.memory_limits()])
    if needed_bytes > available:
        raise ValueError(
            f"{what} would need about {needed_bytes // 10**8 / 10:,.1f} GB of memory, "
            f"but there is {available / 1e9:,.1f} GB; {advice}"
        )
