"""lotfit lives in other people's processes, with their settings, caches and limits."""

import contextlib
import signal
import sys
import threading
from functools import partial
from unittest import mock

import jax
import numpy as np
import pytest
from jax._src.config import config_states

import lotfit
from lotfit.runtime import cache, compiler, settings, store
from lotfit.runtime.buckets import Layout
from lotfit.runtime.device import find_devices
from lotfit.runtime.interruptions import Interrupted
from lotfit.runtime.program import Program
from lotfit.runtime.workers import in_parallel, over_slabs, usable_cores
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
    code, entry = (next(tmp_path.glob(pattern)) for pattern in ("*.kernel", "*.entry"))
    for stored in (code, entry):
        stored.write_bytes(stored.read_bytes()[:-9])
        assert [compilations(tmp_path), compilations(tmp_path)] == [1, 0]
        stored.chmod(0o666)
        assert compilations(tmp_path) == 1
    assert compilations(stored / "cannot be made") == 1


def test_an_edit_recompiles_only_the_kernels_that_it_changed(tmp_path, monkeypatch):
    def scaled(x):
        return {name: factor * x}

    monkeypatch.setenv("LOTFIT_CACHE_DIR", str(tmp_path))
    compiling = mock.Mock(wraps=compiler._compile)
    monkeypatch.setattr(compiler, "_compile", compiling)
    for edit, (name, factor, compiled) in enumerate([("a", 2, 1), ("b", 2, 1), ("b", 3, 2)]):
        monkeypatch.setattr(store, "SOURCE", f"edit {edit}")
        cache.forget()
        found = find_devices("auto")[0].over_values(scaled, np.array([1.5]))
        assert (found, compiling.call_count) == ({name: [1.5 * factor]}, compiled)
    monkeypatch.setattr(store, "SOURCE", "other options")
    monkeypatch.setattr(compiler, "CPU_OPTIONS", {"xla_cpu_prefer_vector_width": 128})
    cache.forget()
    find_devices("cpu")[0].over_values(scaled, np.array([1.5]))
    assert compiling.call_count == 3


def other_values(setting):
    """Of one of JAX's settings: the other values that it is declared to take."""
    value = setting.value
    tried = {bool: [not value], int: [1]}.get(type(value), [])
    tried += jax.config.meta[setting.name][2].get("enum_values", [])
    tried += list(jax.config.meta[setting.name][2].get("enum_class", []))
    return [each for each in tried if each != value]


@pytest.mark.filterwarnings("ignore::UserWarning")  # some settings only ask for warnings
def test_no_setting_of_jax_changes_the_lowered_code():
    def kernel(matrix):
        def step(_, x):
            return jax.nn.softmax(x @ x / jax.numpy.log(x[0, 1] + np.arange(2.0, 9.0).sum()))

        return jax.lax.fori_loop(0, 2, step, matrix) * np.arange(100.0).reshape(10, 10)

    def lowered():
        with settings.for_compiling():
            return program.lower(find_devices("cpu")[0].jax_device)[0].as_text()

    program = Program(kernel, (), (), jax.tree.structure((0,)), Layout(1, 2, 0), ((10, 10),))
    wanted, tried, changing = lowered(), set(), set()
    for name, setting in config_states.items():
        for value in other_values(setting):
            try:
                changed = setting(value)
            except RuntimeError:  # it can only be set before JAX starts
                continue
            with changed:
                tried.add(name)
                changing |= {name} if lowered() != wanted else set()
    assert {"jax_default_matmul_precision", "jax_enable_x64", "jax_optimization_level"} < tried
    # This one adds a note on sharding. It is in the cache's key, like every other.
    assert changing <= {"jax_use_shardy_partitioner"}


def test_a_setting_that_is_not_overridden_cannot_spoil_the_cache(tmp_path, monkeypatch):
    def following(x):
        return x + jax.config.jax_random_seed_offset

    monkeypatch.setenv("LOTFIT_CACHE_DIR", str(tmp_path))
    with config_states["jax_random_seed_offset"](5):
        assert over(following, 1) == [6]
    cache.forget()  # as a later process
    assert over(following, 1) == [1]


@pytest.mark.parametrize("precision", ["BF16_BF16_F32", "F32_F32_F32"])
def test_products_keep_float64_under_the_hosts_precision(monkeypatch, precision):
    monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
    matrices = np.random.default_rng(0).random((3, 24, 24))
    with jax.default_matmul_precision(precision):
        found = find_devices("cpu")[0].over_values(lambda matrix: matrix @ matrix, matrices)
    np.testing.assert_allclose(found, matrices @ matrices, rtol=1e-14)


@pytest.fixture
def interruptible():
    """A shell starts a background job with Ctrl-C ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("interruptible")
@pytest.mark.skipif(sys.platform == "win32", reason="needs a signal for the main thread")
@pytest.mark.parametrize("runner", ["over_slabs", "in_parallel"])
def test_ctrl_c_ends_every_worker_at_its_next_launch(runner):
    def endless(*_):
        try:
            if signalled.acquire(blocking=False):
                threading.Timer(0.3, signal.pthread_kill, (main, signal.SIGINT)).start()
            began.append(1)
            for _ in range(100_000):
                over(jax.numpy.negative, 1)
        except Interrupted:
            ended.release()

    began, signalled, ended = [], threading.Lock(), threading.Semaphore(0)
    main, lots = threading.get_ident(), lotfit.Lots(np.ones(10**6), sizes=[10] * 10**5)._rows
    runs = {
        "over_slabs": lambda: list(over_slabs(endless, lots, find_devices("cpu"), row_cost=200)),
        "in_parallel": lambda: in_parallel(endless, range(50)),
    }
    over(jax.numpy.negative, 1)
    with pytest.raises(KeyboardInterrupt):
        runs[runner]()
    assert 0 < len(began) <= usable_cores()
    assert all(ended.acquire(timeout=30) for _ in began)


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
    monkeypatch.setattr(store, "load_code", lambda *_: broken)
    assert over(lambda x: x + 1, 1) == [2]
    assert len(list(tmp_path.glob("*.kernel"))) == 1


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
        partial(jax.no_execution, True),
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
