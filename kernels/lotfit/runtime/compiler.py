"""Compile and launch under lotfit's own settings, whatever the host program has chosen for JAX."""

import contextlib
import functools
import threading
from typing import Any

import jax

from lotfit.runtime import compile_clock
from lotfit.runtime.buckets import Layout
from lotfit.runtime.program import Program

# These only gain speed. They are experimental, and a JAX that has dropped one refuses to compile.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # The library to which XLA hands sums takes twice as long over narrow lots.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": ",".join(
        (
            "cpu-parallel-task-assigner",  # splits a tile between threads: every core has a worker
            "cse_barrier_expander",  # drops the barriers with which `materialise` saves work
            "tree_reduction_rewriter",  # cuts a sum into pieces that no longer vectorise
        )
    ),
}


# Each setting, with what changes it and the values that suit us. NaN and infinity are results.
_SETTINGS: tuple[tuple[str, Any, tuple[Any, ...]], ...] = (
    ("jax_enable_x64", jax.enable_x64, (True,)),
    ("jax_debug_nans", jax.debug_nans, (False,)),
    ("jax_debug_infs", jax.debug_infs, (False,)),
    ("jax_disable_jit", jax.disable_jit, (False,)),
    *(
        (f"jax_{name}", getattr(jax, name), ("allow", None))
        for way in ("host_to_device", "device_to_device", "device_to_host")
        for name in [f"transfer_guard_{way}"]
    ),
)


def own_settings() -> contextlib.ExitStack:
    """They hold for this thread, until the block ends. A caller with one lot would notice each."""
    changes = contextlib.ExitStack()
    for name, change, suitable in _SETTINGS:
        if getattr(jax.config, name) not in suitable:
            changes.enter_context(change(suitable[0]))
    if not jax.sharding.get_abstract_mesh().empty:
        changes.enter_context(jax.set_mesh(None))
    return changes


# Tracing holds the GIL. Several threads at it are no faster, and keep all others waiting longer.
_tracing = threading.Lock()


def compile_program(program: Program, device: Any) -> Any:
    with compile_clock.running(), jax.no_tracing(False):
        with _tracing:
            lowered = program.lower(device)
        if device.platform != "cpu":
            return lowered.compile()
        try:
            return lowered.compile(compiler_options=CPU_OPTIONS)
        except Exception:
            known = {
                name: value for name, value in CPU_OPTIONS.items() if _takes(device, name, value)
            }
            return lowered.compile(compiler_options=known)


@functools.cache
def _takes(device: Any, name: str, value: Any) -> bool:
    trivial = Program(lambda x: x, (), (), jax.tree.structure((0,)), Layout(1, 1, 0), ((),))
    try:
        trivial.lower(device).compile(compiler_options={name: value})
    except Exception:
        return False
    return True
