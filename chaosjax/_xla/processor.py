"""The host's processor, for which XLA tunes the code that it compiles."""

import os
import platform
from functools import cache
from pathlib import Path

from chaosjax import _cgroups

# The lines of /proc/cpuinfo that name the model and its instructions, on x86 and on Arm.
_TRAITS = ("vendor_id", "cpu family", "model", "flags", "CPU implementer", "CPU part", "Features")


def visible_cores() -> int:
    """Count the cores that the process may run on, by which XLA splits its kernels."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def cores() -> int:
    """Count the cores that the process can keep busy, under any quota of processor time."""
    return min([visible_cores(), *_cgroups.core_limits()])


@cache
def identity() -> tuple[str, ...]:
    """Describe the processor, so that machines that match can run each other's code."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    traits = sorted({line for line in lines if line.startswith(_TRAITS)})
    # Where the instruction set is not listed, only this very machine is known to have it.
    return (
        platform.system(),
        platform.machine(),
        *(traits or (platform.processor(), platform.node())),
    )
