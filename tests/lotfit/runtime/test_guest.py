"""lotfit lives in other people's processes, with their settings, caches and limits."""

import contextlib
import sys
from functools import partial

import jax
import numpy as np
import pytest

import lotfit
from lotfit.runtime import cache, compiler, store
from lotfit.runtime.device import find_devices
from tests.support.papers import ZAIONTZ
from tests.support.servers import python

DOUBLE = """
import numpy as np
from lotfit.runtime.device import find_devices
def double(x): return 2 * x
def run(): return find_devices("cpu")[0].over_values(double, np.array([1.5]))[0]
"""


def over(kernel, *values):
    return find_devices("auto")[0].over_values(kernel, np.array(values, float)).tolist()


def test_the_disk_cache_is_used_and_never_needed(tmp_path, monkeypatch):
    def double(x):
        traced.append(1)
        return 2 * x

    def compilations(folder):
        monkeypatch.setenv("LOTFIT_CACHE_DIR", str(folder))
        cache.forget()
        traced.clear()
        assert find_devices("auto")[0].over_values(double, np.array([1.5])).tolist() == [3]
        return len(traced)

    traced = []
    assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]
    (stored,) = tmp_path.iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]
    stored.chmod(0o666)
    assert compilations(tmp_path) == 1
    assert compilations(stored / "cannot be made") == 1


def test_the_callers_jax_settings_are_untouched():
    code = """
import jax
before = dict(jax.config.values)
import lotfit
shape = lotfit.fit(lotfit.Lots([1, 2]))["shape"]
same = all(jax.config.values[name] == value for name, value in before.items())
print(shape.dtype, jax.numpy.ones(1).dtype, same)
"""
    assert python(code) == "float64 float32 True"


def test_a_stored_kernel_that_fails_to_run_is_replaced(tmp_path, monkeypatch):
    def broken(*_):
        raise RuntimeError("Function not found")

    monkeypatch.setenv("LOTFIT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(store, "load", lambda *_: broken)
    assert over(lambda x: x + 1, 1) == [2]
    assert len(list(tmp_path.iterdir())) == 1


def test_jaxs_own_disk_cache_does_no_harm(tmp_path):
    theirs = {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path / "jax"),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }
    for ours in ("first", "emptied", "emptied"):
        assert (
            python(DOUBLE + "print(run())", LOTFIT_CACHE_DIR=str(tmp_path / ours), **theirs)
            == "3.0"
        )
    assert list((tmp_path / "jax").iterdir())


@pytest.mark.parametrize(
    "option", [{"xla_cpu_dropped": True}, {"xla_cpu_prefer_vector_width": "no"}]
)
def test_a_compiler_option_that_jax_refuses_is_left_out(monkeypatch, option):
    monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
    monkeypatch.setattr(compiler, "CPU_OPTIONS", compiler.CPU_OPTIONS | option)
    assert over(lambda x: x - 1, 3) == [2]


@contextlib.contextmanager
def on_a_mesh():
    with jax.set_mesh(jax.make_mesh((jax.device_count(),), ("theirs",))):
        yield


@pytest.mark.parametrize(
    "setting",
    [
        partial(jax.transfer_guard, "disallow"),
        partial(jax.debug_infs, True),
        partial(jax.debug_nans, True),
        jax.disable_jit,
        partial(jax.no_tracing, True),
        jax.checking_leaks,
        partial(jax.default_device, jax.devices()[-1]),
        on_a_mesh,
    ],
    ids=lambda setting: getattr(setting, "func", setting).__name__,
)
def test_the_hosts_jax_settings_break_no_fit(monkeypatch, setting):
    lots = lotfit.Lots(**ZAIONTZ)
    lotfit.pool(lots)
    with setting():
        assert lotfit.fit(lots)["shape"][0] == pytest.approx(3.554356, abs=5e-7)
        assert lotfit.pool(lots)["outcome"][0] == "ok"
        monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
        assert over(lambda x: jax.numpy.log(x) * np.ones(()), 0, 1) == [-np.inf, 0]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.parametrize(
    ("before", "child"),
    [("run()", "fork"), ("import jax; jax.numpy.ones(1) + 1", "fork"), ("", "3.0")],
)
def test_a_forked_child_fits_or_names_the_remedy(before, child):
    code = f"""{DOUBLE}
import multiprocessing
{before}
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        print(pool.apply_async(run).get(60))
    except RuntimeError as error:
        print(error)
"""
    said = python(code, LOTFIT_CACHE_DIR="")
    assert child in said
    assert ("spawn" in said) == (child == "fork")


@pytest.mark.skipif(sys.platform != "linux", reason="Linux limits memory maps")
def test_kernels_make_way_when_memory_maps_run_short():
    code = f"""{DOUBLE}
from pathlib import Path
from lotfit.runtime import cache
def maps(): return Path("/proc/self/maps").read_text().count("\\n")
def load(n):
    for _ in range(n):
        find_devices("cpu")[0].over_values(lambda x: [x + k for k in range(6)], np.ones(1))
    return maps()
first, then = load(4), load(8)
cache._SHARE_OF_MAPS = 0
print(then - first, load(24) - then)
"""
    growth, later = map(int, python(code, LOTFIT_CACHE_DIR="").split())
    assert later < growth / 2


def test_the_key_has_every_feature_of_the_processor(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "CPU_INFO", info := tmp_path / "cpuinfo")
    keys = []
    for extra in ("", "vaes", "gfni", "avx_vnni"):
        info.write_text(f"cpu MHz\t: {len(keys)}\nflags\t\t: sse avx2 {extra}\n")
        keys.append(store.processor())
    assert keys == [
        sorted({"sse", "avx2", *extra.split()}) for extra in ("", "vaes", "gfni", "avx_vnni")
    ]
