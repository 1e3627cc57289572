"""Refuse work that cannot fit in memory, before any of it is taken."""

import psutil

from chaosjax import _cgroups


def host_bytes() -> int:
    return min([psutil.virtual_memory().total, *_cgroups.memory_limits()])


def require(needed_bytes: int, what: str, advice: str, available: int | None = None) -> None:
    """Raise an error unless so many bytes fit in those `available`, by default the host's."""
    available = available or host_bytes()
    if needed_bytes > available:
        raise ValueError(
            f"{what} would need about {(needed_bytes + 5 * 10**7) // 10**8 / 10:,.1f} GB of "
            f"memory, but there is {available / 1e9:,.1f} GB; {advice}"
        )
