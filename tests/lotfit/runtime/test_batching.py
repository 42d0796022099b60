from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy import optimize

import lotfit
from lotfit.data.samples import standard_fleet
from lotfit.declarations.options import Options
from lotfit.estimation import cohen
from lotfit.fitting import fit_on
from lotfit.pipeline.selfcheck import check_the_rest, disagreement, sample_lots, self_check
from lotfit.runtime.buckets import CPU_PLAN, GPU_PLAN, WIDEST_CUT, launches
from lotfit.runtime.device import Device, find_devices
from lotfit.runtime.packing import window
from tests.support.references import assert_same
from tests.support.servers import python


def fleet_of(sizes):
    fleet = standard_fleet(sizes=np.asarray(sizes))
    return lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)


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


@pytest.mark.slow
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
@pytest.mark.slow
def test_the_self_check_catches_a_wrong_hessian(monkeypatch, kernel):
    device = find_devices("auto")[0]
    assert disagreement(device, sample_lots("simple"), Options()) < 1e-9
    right = getattr(cohen, kernel)

    def wrong(*given, **static):
        estimate, *rest = right(*given, **static)
        covariance = estimate.covariance | {(0, 0): estimate.covariance[0, 0] * 1.000001}
        return estimate._replace(covariance=covariance), *rest

    monkeypatch.setenv("LOTFIT_CACHE_DIR", "")
    monkeypatch.setattr(cohen, kernel, wrong)
    with pytest.raises(RuntimeError, match="self-check failed"):
        (check_the_rest if kernel == "quick" else self_check)(device)


def test_odd_lots_in_a_default_job_get_what_the_general_steps_give():
    fleet = standard_fleet(sizes=np.full(1000, 50))
    time, failed = fleet.time.reshape(-1, 50), fleet.failed.reshape(-1, 50)
    odd = [np.nan, -1, 0, -0.0, np.inf, -np.inf, 1e-310, 1e300, 1e-300]
    time[: 2 * len(odd), 7], failed[: 2 * len(odd), 7] = odd * 2, np.repeat([0, 1], len(odd))
    failed[20:23], time[22] = False, 5
    failed[21, time[21].argmax()] = failed[22, 0] = True
    lots = lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)
    # With counts, a job goes step by step.
    counted = {"failed": fleet.failed[:1500], "count": np.ones(1500), "sizes": fleet.sizes[:30]}
    alone = lotfit.fit(lotfit.Lots(fleet.time[:1500], **counted), confidence=0.9)
    assert_same(lotfit.fit(lots._span(0, 30), confidence=0.9), alone)
    assert {"ok", "invalid", "no_failures", "no_maximum"} <= set(alone["outcome"])
    assert_same(lotfit.fit(lots, confidence=0.9)._select(slice(0, 30)), alone)


def test_a_client_needs_no_jax():
    code = """
import sys, lotfit_service.cli
from lotfit import Fits, Lots
from lotfit_service import Client, read_lots
Lots([1, 2], lot=["a", "b"])
print("jax" in sys.modules)
"""
    assert python(code) == "False"


@pytest.mark.parametrize("align", [False, True])
@pytest.mark.parametrize("start", [0, 3, 200_001, 290_000, 399_000])
def test_a_window_leaves_room_to_cut_the_last_lot(start, align):
    column = np.arange(400_000.0)[start : start + 1000]
    rows, place = window(column, 2 * WIDEST_CUT, align)
    assert len(rows) == 2 * WIDEST_CUT >= place + len(column) + WIDEST_CUT
    assert (rows[place : place + len(column)] == column).all()
