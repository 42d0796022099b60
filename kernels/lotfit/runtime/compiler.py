"""Compile and launch under lotfit's own settings, whatever the host program has chosen for JAX."""

import contextlib
import functools
from collections.abc import Iterator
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


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """They hold for this thread, until the block ends. NaN and infinity are ordinary results."""
    with (
        jax.enable_x64(True),
        jax.debug_nans(False),
        jax.debug_infs(False),
        jax.disable_jit(False),
        jax.transfer_guard("allow"),
        _without_mesh(),
    ):
        yield


def _without_mesh() -> contextlib.AbstractContextManager[Any]:
    if jax.sharding.get_abstract_mesh().empty:
        return contextlib.nullcontext()
    return jax.set_mesh(None)


def compile_program(program: Program, device: Any) -> Any:
    with compile_clock.running(), jax.no_tracing(False):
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
