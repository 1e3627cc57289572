"""Compiling each program once: executables are kept in memory, and on disk for later processes.

In memory, a program is known by its function's static argument, which must hold every trace that
goes into it. On disk it is known by the text that XLA would be given, so nothing there is stale.
"""

import ctypes
import hashlib
import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import jax
import jaxlib
from jax.experimental import serialize_executable

from chaosjax._xla import context, disk, processor, threads
from chaosjax._xla.keys import array_key

_MOST_AT_ONCE = 8  # each compilation is partly parallel itself, and takes a few hundred MB

# A program takes memory in proportion to its lines of text: about 5 kB for each.
_SPARE_LINES = 40_000


class _Kept:
    """The programs used last. It has room for the largest request so far, and some to spare."""

    def __init__(self) -> None:
        self.programs: OrderedDict[Hashable, tuple[jax.stages.Compiled, int]] = OrderedDict()
        self._largest, self._dropped, self._lock = 0, 0, threading.Lock()

    def recall(self, key: Hashable) -> tuple[jax.stages.Compiled, int] | None:
        with self._lock:
            if key in self.programs:
                self.programs.move_to_end(key)
            return self.programs.get(key)

    def make_room(self, request: int, new: int) -> None:
        with self._lock:
            self._largest = max(self._largest, request)
            held = sum(lines for _, lines in self.programs.values())
            while self.programs and held + new > self._largest + _SPARE_LINES:
                lines = self.programs.popitem(last=False)[1][1]
                held, self._dropped = held - lines, self._dropped + lines

    def tidy(self) -> None:
        """Once many programs have been dropped, drop their traces too."""
        if self._dropped > _SPARE_LINES / 2:
            self._dropped = 0
            context.forget_traces()

    def keep(self, key: Hashable, build: Callable[[], jax.stages.Compiled], lines: int) -> Any:
        entry = build(), lines
        with self._lock:
            self.programs[key] = entry
        return entry


_kept = _Kept()


def options(platform: str, own_threads: bool, small: bool = False) -> dict[str, Any]:
    """Options for one program, so that no global setting changes.

    Args:
        own_threads: The caller fills the cores itself, so spreading kernels over them only costs.
        small: Its arrays are so short that it will run for far less time than it takes to compile.
    """
    chosen: dict[str, Any] = {}
    if platform != "cpu":
        return chosen
    if own_threads:
        chosen["xla_disable_hlo_passes"] = "cpu-parallel-task-assigner"
        chosen["xla_cpu_scheduler_type"] = "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"
        chosen["xla_cpu_multi_thread_eigen"] = False  # inlines small products; see `products`
    elif small:
        chosen["xla_disable_hlo_passes"] = "tree_reduction_rewriter"  # three kernels for each sum
    # Only where tests/xla/test_options.py is known to pass: 0.10 miscompiles arctan at 512 bits.
    version = jax.__version_info__[:2]
    if version == (0, 12):
        chosen |= (
            {"xla_backend_optimization_level": 1} if small else {"xla_cpu_prefer_vector_width": 512}
        )
    if version == (0, 10) and small:
        chosen["xla_cpu_use_fusion_emitters"] = False
    return chosen


class Job(NamedTuple):
    """`function(static, *arguments)`, to be compiled for the arguments' shapes."""

    function: Callable[..., Any]
    static: Hashable
    arguments: tuple[Any, ...]
    device: Any
    options: dict[str, Any]
    committed: bool = True  # otherwise `device` is the default, and results are free to leave it

    def _abstract(self) -> tuple[list[jax.ShapeDtypeStruct], Any]:
        leaves, tree = jax.tree.flatten(self.arguments)
        place = jax.sharding.make_single_device_sharding(self.device) if self.committed else None
        return [
            jax.ShapeDtypeStruct(kind.shape, kind.dtype, sharding=place, weak_type=kind.weak_type)
            for kind in map(jax.typeof, leaves)
        ], tree

    def key(self) -> Hashable:
        shapes, tree = self._abstract()
        settings = context.tracing_settings(), context.compiler_settings()
        target = self.device, tuple(self.options.items())
        return self.function, self.static, tree, tuple(shapes), target, settings

    def lower(self) -> jax.stages.Lowered:
        shapes, tree = self._abstract()
        function, static = self.function, self.static

        def flat(*leaves: Any) -> Any:
            return function(static, *tree.unflatten(leaves))

        flat.__name__ = flat.__qualname__ = function.__name__
        with context.without_collection():
            return jax.jit(flat, compiler_options=self.options or None).trace(*shapes).lower()


def _entry(job: Job, lowered: jax.stages.Lowered, text: str) -> str | None:
    """The name of a program on disk; None if it holds host functions, which cannot be stored."""
    parts: Any = lowered._lowering
    if parts.compile_args.get("host_callbacks"):
        return None
    device = job.device
    circumstances = (
        (jax.__version__, jaxlib.__version__, sys.version, device.client.platform_version),
        (processor.identity(), processor.visible_cores()),
        (device.platform, device.device_kind, device.id, jax.process_index(), jax.process_count()),
        (job.options, job.committed, context.compiler_settings(), os.environ.get("XLA_FLAGS")),
        # The text leaves out the arguments that are not used, and the weakness of types.
        (job._abstract()[0], sorted(parts.compile_args["kept_var_idx"]), lowered.out_info),
        # JAX 0.12 leaves out large constants too, and stores them beside the executable.
        [array_key(constant) for constant in parts.const_args],
    )
    return hashlib.sha256(f"{circumstances}{text}".encode()).hexdigest()


def _built(
    lowered: jax.stages.Lowered, device: Any, shelf: disk.Shelf | None, entry: str | None
) -> jax.stages.Compiled:
    if shelf is None or entry is None:
        return lowered.compile()
    if (content := shelf.read(entry)) is not None:
        with suppress(Exception):  # whatever keeps it from loading, compiling is the cure
            return serialize_executable.deserialize_and_load(
                content, lowered.in_tree, lowered.out_tree, device.client, [device]
            )
    executable = lowered.compile()
    with suppress(Exception):  # not every backend can write every program
        shelf.write(entry, serialize_executable.serialize(executable)[0])
    return executable


def _wait(building: list[Future[Any]], most: int) -> None:
    while len(busy := [future for future in building if not future.done()]) > most:
        wait(busy, threads.POLL_SECONDS, FIRST_COMPLETED)


def _release_memory() -> None:
    """glibc keeps what the compiler has freed, over 100 MB for each thread that ran it."""
    if sys.platform == "linux":
        with suppress(AttributeError, OSError):
            ctypes.CDLL(None).malloc_trim(0)


def _call(executable: jax.stages.Compiled, *arguments: Any) -> Any:
    with jax.disable_jit(False):
        return executable(*jax.tree.leaves(arguments))


def executables(jobs: Sequence[Job]) -> list[Callable[..., Any]]:
    """Each job as a function of its arguments.

    New programs are compiled side by side, in threads, so that the caller still sees Ctrl-C.
    """
    keys = [job.key() for job in jobs]
    found: dict[Hashable, Any] = {key: _kept.recall(key) for key in keys}
    new = {key: job for key, job in zip(keys, jobs, strict=True) if found[key] is None}
    if new:
        shelf, request = disk.shelf(), sum(entry[1] for entry in found.values() if entry)
        building: list[Future[Any]] = []
        for key, job in new.items():
            lowered = job.lower()
            text = lowered.as_text()
            entry = None if shelf is None else _entry(job, lowered, text)
            _wait(building, min(processor.cores(), _MOST_AT_ONCE) - 1)
            request += (lines := text.count("\n"))
            _kept.make_room(request, lines)
            build = partial(_built, lowered, job.device, shelf, entry)
            building.append(threads.start(partial(_kept.keep, key, build, lines))[1])
        _wait(building, 0)
        found.update(zip(new, (future.result() for future in building), strict=True))
        _kept.tidy()
        _release_memory()
    return [partial(_call, found[key][0]) for key in keys]


def forget() -> None:
    """Empty the cache in memory, as a new process would."""
    global _kept
    _kept = _Kept()
