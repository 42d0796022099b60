"""Results keep each lot's fitted life and remarks, by every way in."""

import pickle

import numpy as np
import polars as pl
import pytest
from pytest import approx
from scipy import integrate, stats

import lotfit
from lotfit.declarations.outcomes import SolverStatus
from lotfit.declarations.remarks import Remark
from lotfit_service import Client
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import plain
from tests.support.servers import run
from tests.support.sweep import made_lots

LOTS = made_lots("censored", [2, 3, 2], merged=False)
WORN_OUT = made_lots("complete", [2, 3, 2], merged=False)  # so that the curves have short tails
JOBS = [("fit", "competing"), ("fit", "flexible"), ("pool", "flexible")]
each_job = pytest.mark.parametrize(("job", "model"), JOBS)


@each_job
def test_curves_are_the_reliabilities_and_their_slopes(job, model):
    fits = getattr(lotfit, job)(LOTS, model=model, reliability_at=[0, 437])
    for age in (0, 437):
        curves = fits.curves(age)
        for side in ("", "_lower", "_upper")[: 3 if job == "fit" else 1]:  # a pool's are lopsided
            wanted = fits[f"reliability_{age}{side}"]
            assert curves[f"reliability{side}"].to_numpy() == approx(wanted, rel=1e-12)
    before, after = (
        np.log(fits.curves([436.999, 437.001])["reliability"]).reshape((-1, 2)).to_numpy().T
    )
    assert curves["hazard"].to_numpy() == approx((before - after) / 0.002, rel=1e-6)
    assert curves["reliability_lower"].to_numpy() == approx(fits["reliability_437_lower"], abs=0.01)


@each_job
def test_the_residual_life_is_the_area_under_the_curve(job, model):
    fits = getattr(lotfit, job)(WORN_OUT, model=model, residual_life_at=[0, 1, 500])
    for age in (1, 500):
        ages = np.linspace(age, 6000, 2001)
        alive = fits.curves(ages)["reliability"].to_numpy().reshape(len(fits), -1)
        value, lower, upper = (fits[f"residual_life_{age}{s}"] for s in ("", "_lower", "_upper"))
        assert value == approx(integrate.simpson(alive, x=ages) / alive[:, 0], rel=1e-4)
        assert ((lower < value) & (value < upper)).all()
    assert fits["residual_life_0"] == approx(fits["mean"], rel=1e-9)


def test_a_series_residual_life_has_the_bounds_of_the_delta_method():
    lot = made_lots("censored", [2], merged=False)
    modes, got = lotfit.fit(lot.by_mode()), lotfit.fit(lot, model="competing", residual_life_at=500)

    def log_residual(parameters):
        shape, scale = parameters.T
        further = lambda t: np.exp(np.sum((500 / scale) ** shape - (t / scale) ** shape))  # noqa: E731
        return np.log(integrate.quad(further, 500, 5000, epsabs=0, epsrel=1e-13)[0])

    at = np.column_stack([modes["shape"], modes["scale"]])
    steps = 1e-5 * at * np.eye(4).reshape(4, 2, 2)
    slopes = np.reshape([log_residual(at + h) - log_residual(at - h) for h in steps], (2, 2))
    slopes /= 2e-5 * at
    reach = stats.norm.ppf(0.975) * np.sqrt(
        np.einsum("mi,mij,mj", slopes, modes.covariance, slopes)
    )
    found = [got[f"residual_life_500{side}"][0] for side in ("", "_lower", "_upper")]
    assert found == approx(np.exp(log_residual(at) + np.array([0, -reach, reach])), rel=1e-8)


@each_job
def test_a_life_survives_pickles_joins_and_the_wire(server, job, model):
    fits = getattr(lotfit, job)(LOTS, model=model)
    with Client(server.address) as client:
        sent = getattr(client, job)(LOTS, model=model)
    joined = lotfit.Fits.concat([fits._select(slice(1)), fits._select(slice(1, None))])
    wanted = fits.curves([300, 900]).drop("lot").to_numpy()
    for other in (pickle.loads(pickle.dumps(fits)), joined, sent):
        assert other.curves([300, 900]).drop("lot").to_numpy() == approx(wanted, rel=1e-9)


def test_results_from_before_lives_were_kept_say_so():
    state = lotfit.fit(LOTS, model="competing").__getstate__()
    del state["unlisted"], state["options"]["remarks"]
    old = lotfit.Fits.__new__(lotfit.Fits)
    old.__setstate__(state | {"version": 2})
    with pytest.raises(ValueError, match="older lotfit"):
        old.curves(300)


ODD = lotfit.Lots([0, 5, 9, 4, 4, -1], failed=[1, 1, 1, 0, 0, 1], sizes=[3, 2, 1])
CODES = ["zeros_dropped", "no_failures", "bad_row"]


def test_remarks_are_a_column_only_on_request(server, tmp_path):
    assert "remarks" not in lotfit.fit(ODD).columns
    with Client(server.address) as client:
        for fit in (lotfit.fit, client.fit):
            fits = fit(ODD, drop_zeros=True, remarks=True)
            assert (fits.columns[-1], fits["remarks"].tolist()) == ("remarks", CODES)
    rows = {"lot": [*"aaabbc"], "time": [0, 5, 9, 4, 4, -1], "status": [*"FFFSSF"]}
    pl.DataFrame(rows).write_csv(path := tmp_path / "odd.csv")
    table = pl.read_csv(run("fit", path, "--drop-zeros", "--remarks").stdout.encode())
    assert table["remarks"].to_list() == CODES
    for flags in ([], ["--remarks"]):
        table = pl.read_csv(run("compare", path, "--drop-zeros", *flags).stdout.encode())
        assert ("remarks" in table.columns) == bool(flags)


def test_summaries_and_the_wire_always_have_them(server):
    answer = pb.FitResponse.FromString(plain.encode_fits(lotfit.fit(ODD, drop_zeros=True), 0))
    assert [each.remarks for each in answer.estimates] == CODES
    with Client(server.address) as client:
        for way in (lotfit, client):
            assert "lots_left_out" in way.pool(ODD, drop_zeros=True).summary["remarks"].split()
            assert "lots_left_out" in way.compare(ODD, drop_zeros=True)["remarks"].split()


def test_no_two_causes_share_a_code_unless_they_are_one():
    assert len(Remark) == len(Remark.__members__)  # equal meanings would make one an alias
    assert Remark.__members__.keys() & SolverStatus.__members__.keys() == {"NO_FAILURES"}
