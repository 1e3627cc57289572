"""The limits that Linux's control groups put on this process, as containers and SLURM set them.

A group is bound by its ancestors' limits too. Both versions of the interface may be mounted.
"""

import os
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path, PurePosixPath

_SELF = Path("/proc/self")
_UNIFIED = ""  # version 2 names no controller


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _mounts(process: Path) -> Iterator[tuple[list[str], str, Path]]:
    """Each hierarchy's controllers, the group that is mounted, and where."""
    for line in _text(process / "mountinfo").splitlines():
        if found := re.fullmatch(r"(?:\S+ ){3}(\S+) (\S+) .* - cgroup(2?) \S* (\S+)", line):
            root, place, unified, options = map(_unescaped, found.groups())
            yield [_UNIFIED] if unified else options.split(","), root, Path(place)


@cache
def _groups(process: Path, controller: str) -> list[Path]:
    """The folders of the process's group, and of those of its ancestors that it can see."""
    lines = re.findall(r"^\d+:([^:\n]*):(.*)$", _text(process / "cgroup"), re.MULTILINE)
    memberships = {name: PurePosixPath(path) for names, path in lines for name in names.split(",")}
    folders = []
    for controllers, root, place in _mounts(process):
        for name in {controller, _UNIFIED}.intersection(controllers, memberships):
            # Some containers are shown the host's name for their group, and only that group.
            inside = memberships[name].is_relative_to(root) and ".." not in memberships[name].parts
            path = memberships[name].relative_to(root) if inside else PurePosixPath()
            folders += [place / group for group in (path, *path.parents)]
    return folders


def _numbers(*paths: Path) -> list[int]:
    """Read the numbers in these files. "max" and -1, which mean no limit, are left out."""
    return [int(word) for path in paths for word in _text(path).split() if word.isdecimal()]


def core_limits() -> Iterator[int]:
    """Each quota of processor time, in cores, rounded up."""
    for group in _groups(_SELF, "cpu"):
        match _numbers(group / "cpu.max", group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"):
            case [quota, period] if quota and period:
                yield -(-quota // period)


def memory_limits() -> Iterator[int]:
    """Each limit, in bytes."""
    for group in _groups(_SELF, "memory"):
        if limits := _numbers(group / "memory.limit_in_bytes"):
            # Version 1 also tells of the ancestors that are out of sight.
            inherited = re.findall(r"hierarchical_memory_limit (\d+)", _text(group / "memory.stat"))
            limits += map(int, inherited)
        yield from limits or _numbers(group / "memory.max")
