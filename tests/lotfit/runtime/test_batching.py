import os
import subprocess
import sys
from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import optimize

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit.estimation import cohen
from lotfit.fitting import fit_on
from lotfit.pipeline.selfcheck import disagreement, sample_lots, self_check
from lotfit.runtime import cache
from lotfit.runtime.buckets import CPU_PLAN, GPU_PLAN, launches
from lotfit.runtime.device import Device, find_devices
from lotfit.spec.options import Options
from tests.support.references import assert_same


def fleet_of(sizes):
    fleet = standard_fleet(sizes=np.asarray(sizes))
    return lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)


def python(code, **env):
    done = subprocess.run(
        [sys.executable, "-c", code], env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def test_a_large_job_equals_its_lots_in_small_jobs():
    lots, seen = fleet_of(np.resize(np.arange(49, 65), 25_000)), []
    fits = lotfit.fit(lots, progress=seen.append)
    assert sum(seen) == len(lots)
    for start in (0, 12_400, 24_800):
        assert_same(
            fits._select(slice(start, start + 200)), lotfit.fit(lots._span(start, start + 200))
        )


def test_a_huge_lot_solves_cohens_equation():
    fleet = standard_fleet(sizes=np.array([60, 1_500_000, 60]))
    fits = lotfit.fit(lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes))
    t, failed = fleet.time[60:-60], fleet.failed[60:-60]
    log_t = np.log(t)
    root = optimize.brentq(
        lambda b: np.average(log_t, weights=t**b) - 1 / b - log_t[failed].mean(), 0.5, 5, xtol=1e-13
    )
    assert fits["shape"][1] == pytest.approx(root, rel=1e-10)


def test_a_huge_lot_pads_nobody_else_and_shapes_are_few():
    sizes = np.append(standard_fleet(100).sizes.repeat(1000), 5_000_000)
    work = list(launches(sizes, sizes.sum(), CPU_PLAN))
    assert sorted(np.concatenate([members for _, members in work])) == list(range(len(sizes)))
    assert sum(layout.width * len(members) for layout, members in work) < 1.5 * sizes.sum()
    assert len({layout for layout, _ in work}) <= 8


def test_the_gpu_plan_over_several_devices_gives_the_same():
    lots = fleet_of(np.resize(np.arange(49, 65), 4000))
    plan = replace(
        GPU_PLAN, slab_rows=1 << 17, launch_cells=1 << 15, tile_cells=1 << 15, least_source=1 << 17
    )
    devices = [Device(device, plan) for device in jax.local_devices()[:2]]
    assert_same(fit_on(devices, lots, Options()), lotfit.fit(lots, device="cpu"))


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_a_missing_gpu_is_an_error():
    with pytest.raises(ValueError, match="no GPU"):
        lotfit.fit(fleet_of([5]), device="gpu")


@pytest.mark.parametrize("kernel", ["thorough", "quick"])
def test_the_self_check_catches_a_wrong_hessian(monkeypatch, kernel):
    device = find_devices("auto")[0]
    assert disagreement(device, sample_lots(mixed=False), Options()) < 1e-9
    right = getattr(cohen, kernel)

    def wrong(rows, **static):
        estimate, censoring = right(rows, **static)
        covariance = estimate.covariance | {(0, 0): estimate.covariance[0, 0] * 1.000001}
        return estimate._replace(covariance=covariance), censoring

    monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
    monkeypatch.setattr(cohen, kernel, wrong)
    with pytest.raises(RuntimeError, match="self-check failed"):
        self_check(device)


def test_the_disk_cache_is_used_and_never_needed(tmp_path, monkeypatch):
    def double(x):
        traced.append(1)
        return 2 * x

    def compilations(folder):
        monkeypatch.setenv("LOTFIT_CACHE_DIR", str(folder))
        cache.compiled.cache_clear()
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


def test_a_client_needs_no_jax():
    code = """
import sys, lotfit_service.cli
from lotfit import Fits, Lots
from lotfit_service import Client, read_lots
Lots([1, 2], lot=["a", "b"])
print("jax" in sys.modules)
"""
    assert python(code) == "False"
