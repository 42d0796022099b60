"""JAX's settings, which belong to the host program, and what lotfit does about each.

- Those that would change a result, or break a launch, are overridden for our own threads.
- All the others are part of the key of a stored program, so that none can spoil it for a later
  process. That includes the settings that a future JAX may add.
"""

import contextlib
from typing import Any

import jax
from jax._src.config import config_states  # JAX exports only some of these context managers

# Each setting, with the values that suit us; the first is the one to impose.
_WHILE_LAUNCHING: dict[str, tuple[Any, ...]] = {
    "jax_enable_x64": (True,),
    "jax_debug_nans": (False,),  # NaN and infinity are results
    "jax_debug_infs": (False,),
    "jax_disable_jit": (False,),
    "jax_no_execution": (False,),
    "jax_transfer_guard_host_to_device": ("allow", None),
    "jax_transfer_guard_device_to_device": ("allow", None),
    "jax_transfer_guard_device_to_host": ("allow", None),
}
_WHILE_COMPILING: dict[str, tuple[Any, ...]] = {
    "jax_no_tracing": (False,),
    "jax_default_matmul_precision": (None,),  # some values round float64 products, on a CPU too
    "jax_error_checking_behavior_nan": ("ignore",),
    "jax_error_checking_behavior_divide": ("ignore",),
    "jax_error_checking_behavior_oob": ("ignore",),
    "jax_use_simplified_jaxpr_constants": (False,),  # such an executable cannot be stored
    "jax_eager_constant_folding": (False,),  # it would compute on the host's default device
    "jax_softmax_custom_jvp": (False,),
    "jax_scan3": (False,),
    "jax_enable_pgle": (False,),
}
# These reach the compiler without showing in the lowered code. They change speed and no result.
_OF_THE_COMPILER = (
    "jax_disable_most_optimizations",
    "jax_optimization_level",
    "jax_memory_fitting_level",
    "jax_exec_time_optimization_effort",
    "jax_memory_fitting_effort",
    "jax_compiler_enable_remat_pass",
    "jax_use_shardy_partitioner",
    "jax_xla_profile_version",
)
# JAX's own disk cache has no say in lowering, and a server's compilers run with it switched off.
_OF_ITS_CACHE = ("compilation_cache", "persistent_cache")
# A module that is imported later may add settings of its own, which no kernel of ours reads.
_ALL = tuple(
    name for name in sorted(jax.config.values) if not any(word in name for word in _OF_ITS_CACHE)
)


def for_launching() -> contextlib.ExitStack:
    """A context in which this thread can launch kernels, whatever the host has chosen."""
    changes = _imposed(_WHILE_LAUNCHING)
    if not jax.sharding.get_abstract_mesh().empty:
        changes.enter_context(jax.set_mesh(None))
    return changes


def for_compiling() -> contextlib.ExitStack:
    """A context in which this thread can also trace and compile them."""
    changes = for_launching()
    changes.enter_context(_imposed(_WHILE_COMPILING))
    return changes


def of_lowering() -> list[tuple[str, Any]]:
    """The names and values of all the settings under which a kernel would now be lowered."""
    return _values(_ALL)


def of_compiler() -> list[tuple[str, Any]]:
    """The names and values of the settings under which lowered code would now be compiled."""
    return _values(_OF_THE_COMPILER)


def _values(names: tuple[str, ...]) -> list[tuple[str, Any]]:
    with for_compiling():
        values = jax.config.values
    return [(name, values.get(name)) for name in names]


def _imposed(wanted: dict[str, tuple[Any, ...]]) -> contextlib.ExitStack:
    """A context that changes only the unsuitable ones: a caller with one lot would notice each."""
    changes = contextlib.ExitStack()
    for name, suitable in wanted.items():
        setting = config_states.get(name)  # a newer JAX may have dropped it
        if setting is not None and setting.value not in suitable:
            changes.enter_context(setting(suitable[0]))
    return changes
