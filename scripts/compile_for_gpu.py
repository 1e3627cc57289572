"""Compile sweeps with XLA's GPU compiler for an H100, on a machine that has no GPU.

    pip install jax-cuda13-plugin jax-cuda13-pjrt nvidia-cuda-nvcc    # Python 3.12 or newer
    python scripts/compile_for_gpu.py

It reports memory, kernels per iteration and transfers to the host. It measures no time.
"""

import argparse
import os
import re
import time
from typing import Any

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jax.experimental import topologies

import chaosjax as cj

MEMORY = 84_929_347_584
H100 = f"""
gpu_device_info {{
  threads_per_block_limit: 1024 threads_per_warp: 32 threads_per_core_limit: 2048
  shared_memory_per_block: 49152 shared_memory_per_block_optin: 232448
  shared_memory_per_core: 233472 core_count: 132 fpus_per_core: 128
  block_dim_limit_x: 2147483647 block_dim_limit_y: 65535 block_dim_limit_z: 65535
  memory_bandwidth: 3352320000000 l2_cache_size: 52428800 clock_rate_ghz: 1.98
  device_memory_size: {MEMORY} cuda_compute_capability {{ major: 9 }}
  registers_per_core_limit: 65536 registers_per_block_limit: 65536
}}
platform_name: "CUDA" dnn_version_info {{ major: 9 minor: 7 }} runtime_version {{ major: 13 }}
device_description_str: "NVIDIA H100 80GB HBM3"
"""
_LAUNCH = re.compile(r" (fusion|custom-call|copy|sort)\(")
_HOST = re.compile(r" (send|recv|infeed|outfeed)\(|callback|MoveToHost")


class Module:
    """An optimised program's computations, as lists of instructions."""

    def __init__(self, text: str) -> None:
        blocks = re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.MULTILINE | re.DOTALL)
        self.lines = {name: body.splitlines() for name, body in blocks}

    def _called(self, line: str) -> list[str]:
        listed = re.search(
            r"(?:body|branch_computations|true_computation|to_apply)=\{?([^}]*)", line
        )
        control = re.search(r" (while|conditional|call)\(", line)
        return (
            [n for n in re.findall(r"%([^\s,]+)", listed[1]) if n in self.lines]
            if control and listed
            else []
        )

    def kernels(self, name: str) -> int:
        """Launches on the longest path. An inner loop counts once, a switch as its longest arm."""
        return sum(
            bool(_LAUNCH.search(line)) + max(map(self.kernels, self._called(line)), default=0)
            for line in self.lines[name]
        )

    def iteration_bodies(self) -> list[str]:
        marked = (
            line
            for lines in self.lines.values()
            for line in lines
            if re.search(r'op_name="[^"]*iterate\)*/while"', line)
        )
        return [body[1] for line in marked if (body := re.search(r"body=%([^\s,]+)", line))]


def report(title: str, study: cj.Sweep, device: Any) -> None:
    with jax.enable_x64(True):
        execution = study._execution()
        layouts = execution.layouts("gpu", MEMORY)
        began = time.perf_counter()
        compiled = execution.job([0], layouts, device).lower().compile()
    text, memory = compiled.as_text(), compiled.memory_analysis()
    module = Module(text)
    kernels = max(map(module.kernels, module.iteration_bodies()))
    total = memory.temp_size_in_bytes + memory.output_size_in_bytes + memory.argument_size_in_bytes
    print(
        f"| {title} | {layouts[0].size:,} | {total / 1e6:,.1f} | {kernels} "
        f"| {len(_HOST.findall(text))} | {time.perf_counter() - began:.0f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", default=["reference", *cj.algorithms.names()])
    names = parser.parse_args().names
    jax.devices()  # loads the plugin
    topology = topologies.get_topology_desc(platform="cuda", topology="1x1x1", target_config=H100)
    print("| Sweep | Runs at once | MB | Kernels per iteration | Host transfers | Compile (s) |")
    print("|---|--:|--:|--:|--:|--:|")
    for name in names:
        if name == "reference":
            study = cj.Sweep("csbo", chaos="standard", problems=cj.problems.cec2014(30), runs=50)
        else:
            study = cj.Sweep(name, problems=cj.problems.cec2014(30, [9]), runs=50)
        report(name, study, topology.devices[0])


if __name__ == "__main__":
    main()
