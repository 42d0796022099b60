"""Turn a program into machine code, unless the same lowered code has been compiled before."""

import contextlib
import functools
import threading
from typing import Any

import jax
import numpy as np

from lotfit.runtime import compile_clock, settings, store
from lotfit.runtime.buckets import Layout
from lotfit.runtime.program import Program
from lotfit.runtime.store import Built

# These only gain speed. They are experimental, and a JAX that has dropped one refuses to compile.
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    # The library to which XLA hands sums takes twice as long over narrow lots.
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_disable_hlo_passes": ",".join(
        (
            "cpu-parallel-task-assigner",  # splits a tile between threads: every core has a worker
            "tree_reduction_rewriter",  # cuts a sum into pieces that no longer vectorise
            # The first of these drops the barriers with which `materialise` saves work. The second
            # hands a small loop to an emitter that aborts the process on a barrier. So the two
            # must be disabled together.
            "cse_barrier_expander",
            "small-while-loop-hoisting",
        )
    ),
}

# Tracing holds the GIL. Several threads at it are no faster, and keep all others waiting longer.
_tracing = threading.Lock()


def build(program: Program, device: Any, reuse: bool = True) -> Built:
    """The program's executable, which is also put in the store.

    With `reuse`, stored code is taken if it was compiled from the same lowered code. So an edit of
    the source, or an upgrade, recompiles only the kernels that it has changed.
    """
    with compile_clock.running(), settings.for_compiling():
        with _tracing:
            lowered, nesting = program.lower(device)
        options = CPU_OPTIONS if device.platform == "cpu" else {}
        name = store.name_of_code(lowered.as_text(), options, device)
        executable = store.load_code(name, device) if reuse else None
        is_new = executable is None
        if is_new:
            executable = _compile(lowered, options, device)
            with contextlib.suppress(Exception):  # the store is never needed
                store.save_code(name, _serialised(executable, program, device))
        store.save_entry(program, device, name, nesting)
    return Built(executable, nesting, is_new)


def _compile(lowered: Any, options: dict[str, Any], device: Any) -> Any:
    try:
        return lowered.compile(compiler_options=options)
    except Exception:
        known = {name: value for name, value in options.items() if _takes(device, name, value)}
        if known == options:
            raise
        return lowered.compile(compiler_options=known)


@functools.cache
def _takes(device: Any, name: str, value: Any) -> bool:
    """Whether this JAX accepts a compiler option."""
    trivial = Program(lambda x: x, (), (), jax.tree.structure((0,)), Layout(1, 1, 0), ((),))
    try:
        trivial.lower(device)[0].compile(compiler_options={name: value})
    except Exception:
        return False
    return True


def _serialised(executable: Any, program: Program, device: Any) -> bytes:
    """The executable as bytes. Raises if those would load and then fail to run."""
    data = store.serialise(executable)
    # What JAX took from its own disk cache is serialised without its machine code.
    if jax.config.jax_compilation_cache_dir:  # type: ignore[attr-defined]
        inputs = jax.tree.map(lambda each: np.ones(each.shape, each.dtype), program.signature())
        np.asarray(store.deserialise(data, device)(*inputs))
    return data
