"""Cores and memory under control groups, in trees laid out as Linux's manual describes them."""

import pytest

import chaosjax as cj
from chaosjax import _cgroups, _memory
from chaosjax._xla import processor

GB = 10**9
NO_LIMIT = "9223372036854771712"
V2 = "30 23 0:26 {root} {top}/v2 rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate"
V1 = """33 32 0:30 {root} {top}/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
35 32 0:32 {root} {top}/cpuset rw - cgroup cgroup rw,cpuset
36 32 0:33 {root} {top}/memory rw master:9 - cgroup cgroup rw,memory"""

# The mounts and their root, the process's groups, the files, and the cores and gigabytes.
CASES = {
    "a container": (
        V2,
        "/",
        "0::/",
        {"v2/cpu.max": "250000 100000", "v2/memory.max": 2 * GB},
        3,
        2,
    ),
    "no limits": (
        V2,
        "/",
        "0::/a",
        {"v2/a/cpu.max": "max 100000", "v2/a/memory.max": "max"},
        64,
        99,
    ),
    "a job's step": (
        V2,
        "/",
        "0::/slurm/job:7/step/task",
        {
            "v2/slurm/cpu.max": "800000 100000",
            "v2/slurm/job:7/memory.max": 3 * GB,
            "v2/slurm/job:7/step/memory.max": 5 * GB,
            "v2/slurm/job:7/step/cpu.max": "200000 50000",
            "v2/slurm/job:7/step/task/memory.max": "max",
            "v2/slurm/other/memory.max": GB,
        },
        4,
        3,
    ),
    "a fraction of a core": (V2, "/", "0::/", {"v2/cpu.max": "10000 100000"}, 1, 99),
    "more than there is": (
        V2,
        "/",
        "0::/",
        {"v2/cpu.max": "900 10", "v2/memory.max": GB**2},
        64,
        99,
    ),
    "version 1, beside 2": (
        f"{V1}\n{V2}",
        "/",
        "4:memory:/job/step\n3:cpuset:/other\n2:cpu,cpuacct:/batch/own\n0::/",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/job/memory.limit_in_bytes": 4 * GB,
            "memory/job/step/memory.limit_in_bytes": NO_LIMIT,
            "cpu,cpuacct/batch/cpu.cfs_quota_us": 600000,
            "cpu,cpuacct/batch/cpu.cfs_period_us": 100000,
            "cpu,cpuacct/batch/own/cpu.cfs_quota_us": -1,
            "cpu,cpuacct/batch/own/cpu.cfs_period_us": 100000,
        },
        6,
        4,
    ),
    "a mounted subgroup, with an ancestor out of sight": (
        V1,
        "/docker/abc",
        "4:memory:/docker/abc\n2:cpu,cpuacct:/docker/abc/inner",
        {
            "memory/memory.limit_in_bytes": NO_LIMIT,
            "memory/memory.stat": f"cache 5\nhierarchical_memory_limit {7 * GB}\n",
            "cpu,cpuacct/inner/cpu.cfs_quota_us": 200000,
            "cpu,cpuacct/inner/cpu.cfs_period_us": 100000,
        },
        2,
        7,
    ),
    "a name from outside": (V2, "/", "0::/../x", {"v2/memory.max": GB, "x/memory.max": 1}, 64, 1),
    "nonsense": ("?\n" + V2, "/", "?\n0::/", {"v2/cpu.max": "5 0", "v2/memory.max": ""}, 64, 99),
    "no control groups": ("", "/", "", {}, 64, 99),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """It has 64 cores and 99 GB."""

    def build(mounts, root, groups, files):
        top = tmp_path / "c group"
        mounts = mounts.format(root=root, top=str(top).replace(" ", r"\040"))
        for name, content in (files | {"mountinfo": mounts, "cgroup": groups}).items():
            (top / name).parent.mkdir(parents=True, exist_ok=True)
            (top / name).write_text(f"{content}\n")
        monkeypatch.setattr(_cgroups, "_SELF", top)

    monkeypatch.setattr(processor, "visible_cores", lambda: 64)
    monkeypatch.setattr("psutil.virtual_memory", lambda: type("Memory", (), {"total": 99 * GB}))
    return build


@pytest.mark.parametrize("case", CASES)
def test_the_tightest_limit_holds(machine, case):
    *tree, cores, gigabytes = CASES[case]
    machine(*tree)
    assert (processor.cores(), _memory.host_bytes()) == (cores, gigabytes * GB)


def test_a_sweep_beyond_its_jobs_memory_is_refused(machine):
    machine(*CASES["a job's step"][:4])
    with pytest.raises(ValueError, match=r"but there is 3\.0 GB"):
        cj.Sweep("de", problems=cj.problems.get("sphere", 2), runs=10**6)
