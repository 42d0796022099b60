"""What the first release computed still holds, and what it pickled still loads.

These records guard against change. They say nothing of whether a number is right.
"""

import gzip
import json
import pickle

import numpy as np
import pytest

import lotfit
from lotfit.spec.outcomes import FLEET_MISFIT, MISFIT
from lotfit_service.reports.choosing import subset
from tests.support.references import ROOT, assert_same

RECORD = ROOT / "tests/data/release_1"
RESULTS = json.loads(gzip.decompress((RECORD / "results.json.gz").read_bytes()))


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((RECORD / "objects.pickle").read_bytes())


def assert_as_recorded(fits, recorded):
    assert fits.columns == list(recorded["columns"])
    for name, wanted in recorded["columns"].items():
        if name.startswith("cov_"):  # some are 0 by symmetry, so they are compared as correlations
            one, other = (np.sqrt(fits[f"var_{each}"]) for each in name.split("_")[1:])
            close = np.isclose(fits[name], wanted, 0, 1e-9 * np.nan_to_num(one * other), True)
            assert close.all(), name
        elif fits[name].dtype.kind == "f":
            np.testing.assert_allclose(fits[name], wanted, rtol=1e-9, err_msg=name)
        elif name == "message":  # that release did not test the fit
            assert [text.replace(MISFIT, "").strip() for text in fits[name]] == wanted
        else:
            assert fits[name].tolist() == wanted, name
    for name, wanted in (recorded["summary"] or {}).items():
        if name == "message":
            assert fits.summary[name].replace(FLEET_MISFIT, "").strip() == wanted
            continue
        if isinstance(wanted, float):
            wanted = pytest.approx(wanted, rel=1e-9, nan_ok=True)
        assert fits.summary[name] == wanted, name


def without_unsupported(lots, call):
    """That release left lots with intervals out of a pool."""
    kept = np.flatnonzero(np.not_equal(call["columns"]["outcome"], "unsupported"))
    columns = {name: [values[k] for k in kept] for name, values in call["columns"].items()}
    summary = call["summary"] | {"lots": len(kept)}
    return subset(lots, kept), call | {"columns": columns, "summary": summary}


@pytest.mark.parametrize(
    "call", RESULTS, ids=lambda c: f"{c['function']} {c['lots']} {c['options']}"
)
def test_pickled_lots_give_the_recorded_results(stored, call):
    lots = stored["lots"][call["lots"]]
    if call["function"] == "pool" and "unsupported" in call["columns"]["outcome"]:
        lots, call = without_unsupported(lots, call)
    assert_as_recorded(getattr(lotfit, call["function"])(lots, **call["options"]), call)


@pytest.mark.parametrize("kind", [lotfit.Fits, lotfit.PooledFits])
def test_pickled_results_load_whole(stored, kind):
    ((place, fits),) = stored[kind.__name__].items()
    for each in (fits, pickle.loads(pickle.dumps(fits))):
        assert type(each) is kind
        assert_as_recorded(each, RESULTS[place])


def test_lots_survive_another_round_with_their_files_lines(stored):
    for lots in stored["lots"].values():
        again = pickle.loads(pickle.dumps(lots))
        for options in ({}, {"drop_zeros": True}):
            assert_same(lotfit.fit(again, **options), lotfit.fit(lots, **options))
