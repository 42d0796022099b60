"""What each release computed still holds, and what it pickled still loads.

These records guard against change. They say nothing of whether a number is right.
"""

import functools
import gzip
import json
import pickle
import re

import numpy as np
import pytest

import lotfit
from lotfit.declarations.outcomes import FLEET_MISFIT, MISFIT
from lotfit_service.reports.choosing import subset
from scripts.record_release import CURVE_AGES, as_recorded
from tests.support.references import ROOT, assert_same

RELEASES = (1, 2)
CORRECTED = "The likelihood has no maximum with two", "No start leads to a maximum with two"


@functools.cache
def calls_of(release):
    path = ROOT / f"tests/data/release_{release}/results.json.gz"
    return json.loads(gzip.decompress(path.read_bytes()))


@functools.cache
def objects_of(release):
    (path,) = (ROOT / f"tests/data/release_{release}").glob("objects.pickle*")
    data = path.read_bytes()
    return pickle.loads(gzip.decompress(data) if path.suffix == ".gz" else data)


def assert_columns(got, recorded):
    assert list(got) == list(recorded)
    for name, wanted in recorded.items():
        if name.startswith("cov_"):  # some are 0 by symmetry, so they are compared as correlations
            variances = [
                np.array(got[each], float)
                for each in got
                if each.startswith("var_")
                and (name.startswith(f"cov_{each[4:]}_") or name.endswith(each[3:]))
            ]
            size = np.nan_to_num(np.sqrt(variances[0] * variances[-1]))
            assert np.isclose(got[name], wanted, 0, 1e-9 * size, equal_nan=True).all(), name
        elif any(isinstance(value, float) for value in wanted):
            numbers = (np.array(each, float) for each in (got[name], wanted))
            np.testing.assert_allclose(*numbers, rtol=1e-9, err_msg=name)
        else:
            assert got[name] == wanted, name


def assert_as_recorded(found, recorded, release):
    got = as_recorded(found)
    if "message" in got["columns"]:  # no release could tell that the records were cut off
        messages = got["columns"]["message"]
        messages[:] = [re.sub("Failures stop abruptly.*?too good[.]", MISFIT, m) for m in messages]
    if release == 1:  # it did not test the fit
        messages = got["columns"]["message"]
        messages[:] = [text.replace(MISFIT, "").strip() for text in messages]
    if "message" in got["columns"]:  # the second release claimed more than its search could show
        for said in (recorded["columns"]["message"], got["columns"]["message"]):
            said[:] = [text.replace(*CORRECTED) for text in said]
    assert_columns(got["columns"], recorded["columns"])
    for name, wanted in (recorded["summary"] or {}).items():
        value = got["summary"][name]
        if name == "message" and release == 1:
            value = value.replace(FLEET_MISFIT, "").strip()
        if isinstance(wanted, float):
            wanted = pytest.approx(wanted, rel=1e-9, nan_ok=True)
        assert value == wanted, name
    if "curves" in recorded:
        assert_columns(as_recorded(found.curves(CURVE_AGES))["columns"], recorded["curves"])


def without_unsupported(lots, call):
    """The first release left lots with intervals out of a pool."""
    kept = np.flatnonzero(np.not_equal(call["columns"]["outcome"], "unsupported"))
    columns = {name: [values[k] for k in kept] for name, values in call["columns"].items()}
    summary = call["summary"] | {"lots": len(kept)}
    return subset(lots, kept), call | {"columns": columns, "summary": summary}


def every_call():
    for release in RELEASES:
        for call in calls_of(release):
            name = f"{release} {call['function']} {call['lots']} {call['options']}"
            # Each model compiles most of its kernels again for the further kinds of row.
            marks = [pytest.mark.slow] if call["lots"] == "mixed field" else []
            yield pytest.param(release, call, id=name, marks=marks)


@pytest.mark.filterwarnings("ignore:Lot .* All the units at risk")
@pytest.mark.parametrize(("release", "call"), list(every_call()))
def test_pickled_lots_give_the_recorded_results(release, call):
    lots = objects_of(release)["lots"][call["lots"]]
    if release == 1 and call["function"] == "pool" and "unsupported" in call["columns"]["outcome"]:
        lots, call = without_unsupported(lots, call)
    assert_as_recorded(getattr(lotfit, call["function"])(lots, **call["options"]), call, release)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("kind", [lotfit.Fits, lotfit.PooledFits])
def test_pickled_results_load_whole(release, kind):
    for place, fits in objects_of(release)[kind.__name__].items():
        for each in (fits, pickle.loads(pickle.dumps(fits))):
            assert type(each) is kind
            assert_as_recorded(each, calls_of(release)[place], release)


@pytest.mark.parametrize("release", RELEASES)
def test_lots_survive_another_round_with_their_files_lines(release):
    for lots in objects_of(release)["lots"].values():
        again = pickle.loads(pickle.dumps(lots))
        for options in ({}, {"drop_zeros": True}):
            assert_same(lotfit.fit(again, **options), lotfit.fit(lots, **options))


@pytest.mark.parametrize("module", ["lotfit.outcomes", "lotfit.spec.outcomes", "lotfit"])
def test_a_pickled_outcome_loads(module):
    assert pickle.loads(f"c{module}\nOutcome\n(I3\ntR.".encode()) is lotfit.Outcome.NO_MAXIMUM
