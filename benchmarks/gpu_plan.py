"""Compile every kernel for an A100, without one, and read what XLA would run.

Needs `pip install jax-cuda13-plugin jax-cuda13-pjrt` at JAX's version, and CUDA 13's ptxas and
libdevice. It shows launches, memory and transfers: never speed, and never answers.
"""

import os
import re
import time
from unittest import mock

os.environ["JAX_PLATFORMS"] = "cpu"

import jax
from jax.experimental import topologies

from benchmarks.speed import as_lots
from benchmarks.timing import table
from lotfit.data.samples import standard_fleet
from lotfit.declarations.options import Options
from lotfit.fitting import fit_on
from lotfit.runtime import cache
from lotfit.runtime.buckets import GPU_PLAN, Layout
from lotfit.runtime.device import Device
from lotfit.runtime.program import Program
from tests.support.kernels import every_program

_CARD = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_core_limit": 65536,
    "registers_per_block_limit": 65536,
    "shared_memory_per_block": 49152,
    "shared_memory_per_block_optin": 166912,
    "shared_memory_per_core": 167936,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 65535,
    "block_dim_limit_z": 65535,
    "l2_cache_size": 40 << 20,
    "memory_bandwidth": 2 * 10**12,
    "device_memory_size": 80 * 10**9,
}


def a100() -> object:
    facts = " ".join(f"{name}: {value}" for name, value in _CARD.items())
    card = f"cuda_compute_capability {{ major: 8 }} {facts}"
    config = f'platform_name: "CUDA" gpu_device_info {{ {card} }}'
    return topologies.get_topology_desc(
        "gpu", "cuda", target_config=config, topology="1x1x1"
    ).devices[0]


def read(text: str) -> tuple[int, int, int]:
    """Launches, the bytes that they read and write, and loops whose end the host must ask for."""
    bodies = dict(re.findall(r"^(?:ENTRY )?(%\S+) [^\n]*\{\n(.*?)^\}", text, re.M | re.S))

    def size(kinds: str) -> int:
        total = 0
        for kind, extents in re.findall(r"\b(pred|[fsu]\d+)\[([\d,]*)\]", kinds):
            cells = 1
            for extent in filter(None, extents.split(",")):
                cells *= int(extent)
            total += cells * (1 if kind == "pred" else int(kind[1:]) // 8)
        return total

    def walk(name: str) -> tuple[int, int, int]:
        launches = moved = asked = 0
        steps = re.findall(r"(%\S+) = (.*?) ([a-z][a-z-]*)\((.*)", bodies[name])
        sizes = {result: size(kinds) for result, kinds, _, _ in steps}
        for result, _, operation, rest in steps:
            if operation in ("fusion", "custom-call", "copy"):
                operands = re.findall(r"%[\w.-]+", rest.partition(")")[0])
                launches, moved = (
                    launches + 1,
                    moved + sizes[result] + sum(sizes.get(o, 0) for o in operands),
                )
            elif operation in ("while", "call"):
                trips = re.search(r'known_trip_count":\{"n":"(\d+)', rest)
                inner = walk(re.findall(r"(?:body|to_apply)=(%[\w.-]+)", rest)[0])
                times = int(trips[1]) if trips else 1
                launches, moved = launches + times * inner[0], moved + times * inner[1]
                asked += inner[2] + (operation == "while" and not trips)
        return launches, moved, asked

    return walk(re.findall(r"^ENTRY (%\S+)", text, re.M)[0])


def label(static: object) -> str:
    if isinstance(static, tuple):
        return "/".join(map(label, static))
    return f"{static}".partition("(")[0] + f" {getattr(static, 'family_name', '')}".rstrip()


def describe(program: Program, device: object) -> list[object]:
    layout = Layout(1, GPU_PLAN.value_lots, 0)
    if program.columns:
        layout = Layout(1, GPU_PLAN.launch_cells // 64, 64, GPU_PLAN.slab_rows)
    if any(program.shapes):
        layout = layout._replace(lots=GPU_PLAN.matrix_lots)
    with jax.enable_x64(True):
        compiled = program._replace(layout=layout, for_cpu=False).lower(device)[0].compile()
    launches, moved, asked = read(compiled.as_text())
    name = f"{program.kernel.__module__.rpartition('.')[2]}.{program.kernel.__name__}"
    name += "".join(f" {label(value)}" for _, value in program.static)
    scratch = compiled.memory_analysis().temp_size_in_bytes >> 20
    return [name, f"{layout.lots:,}", launches, f"{moved // layout.lots:,}", scratch, asked]


def host_work() -> float:
    """Processor seconds a lot, in a default fit whose launches only hand back recorded results."""
    lots, devices = as_lots(standard_fleet()), [Device(jax.devices("cpu")[0], GPU_PLAN)]
    launch, recorded = cache._launch, {}

    def replayed(executable: object, inputs: tuple) -> object:
        key = executable, inputs[1][:2].ravel()[:64].tobytes()
        if key not in recorded:
            recorded[key] = launch(executable, inputs)
        return recorded[key]

    spent = []
    with mock.patch.object(cache, "_launch", replayed):
        for _ in range(10):
            began = time.process_time()
            fit_on(devices, lots, Options())
            spent.append(time.process_time() - began)
    return min(spent) / len(lots)


if __name__ == "__main__":
    print(f"The host's own work: {1e6 * host_work():.2f} microseconds a lot.\n")
    card = a100()
    header = [
        "Kernel",
        "Lots",
        "Launches",
        "Bytes moved per lot",
        "Scratch MiB",
        "Loops that ask the host",
    ]
    table(header, (describe(program, card) for program in every_program()))
