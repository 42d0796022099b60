import numpy as np
import pandas as pd
import polars as pl
import pytest

import lotfit
from lotfit import Lots
from tests.support.references import assert_same, row

TIME, FAILED, LOT = [5.0, 3, 9, 4, 8, 6], [1, 1, 0, 1, 1, 0], ["b", "007", "b", "b", "007", "007"]


@pytest.mark.parametrize("column", [np.array, pd.Series, pl.Series, tuple])
def test_every_kind_of_column_gives_the_grouped_result(column):
    grouped = Lots([5, 9, 4, 3, 8, 6], failed=[1, 0, 1, 1, 1, 0], sizes=[3, 3], lot=["b", "007"])
    words = ["failed", "failed", "right", "failed", "failed", "removed"]
    for status in ({"failed": column(FAILED)}, {"status": column(words)}):
        assert_same(lotfit.fit(Lots(column(TIME), lot=column(LOT), **status)), lotfit.fit(grouped))


@pytest.mark.parametrize("hashes", [2**64 - 1, 7 << 61, 0])
@pytest.mark.parametrize("kind", [pl.String, pl.Int64, pl.Float64, pl.Categorical])
def test_shuffled_rows_keep_their_order_even_when_names_share_a_hash(monkeypatch, hashes, kind):
    whole = pl.Series.hash
    monkeypatch.setattr(pl.Series, "hash", lambda s: pl.Series(whole(s).to_numpy() & hashes))
    names = pl.Series(np.random.default_rng(0).integers(0, 300, 2000)).cast(str).cast(kind)
    rows = {}
    for place, name in enumerate(names):
        rows.setdefault(str(name), []).append(place)
    lots = Lots(np.arange(len(names)), lot=names)
    assert list(lots.names) == list(rows)
    assert list(lots.sizes) == list(map(len, rows.values()))
    assert list(lots._rows.time) == [place for places in rows.values() for place in places]


@pytest.mark.parametrize(
    ("given", "named"),
    [
        ({"failed": [1]}, "failed has 1 values"),
        ({"failed": [1, 2]}, "failed must hold"),
        ({"status": ["failed", "maybe"]}, "'maybe'"),
        ({"failed": [1, 1], "status": ["failed"] * 2}, "not both"),
        ({"sizes": [3]}, "sizes add up"),
        ({"lot": ["a", None]}, "lot has no name"),
        ({"count": ["x", "y"]}, "count must be numbers"),
        ({"time_upper": [2, 3]}, "needs status"),
    ],
)
def test_a_malformed_call_names_the_argument(given, named):
    with pytest.raises(ValueError, match=named):
        Lots([1, 2], **given)


@pytest.mark.parametrize(
    "option",
    [
        {"confidence": 95},
        {"confidence": np.nan},
        {"b_life": [100]},
        {"sides": "both"},
        {"bound": 1},
    ],
)
def test_a_bad_option_is_named(option):
    with pytest.raises((ValueError, TypeError), match=next(iter(option))):
        lotfit.fit(Lots([1, 2]), **option)


@pytest.mark.parametrize(
    ("time", "count", "cause"),
    [
        (-1, 1, "negative"),
        (np.nan, 1, "missing"),
        (np.inf, 1, "infinite"),
        (0, 1, "drop_zeros"),
        (1e-310, 1, "too small"),
        (2, 1.5, "whole number"),
        (2, -1, "whole number"),
        (2, np.nan, "whole number"),
    ],
)
def test_a_bad_row_spoils_its_own_lot_alone(time, count, cause):
    fits = lotfit.fit(Lots([1, 2, 3, time, 1, 2], count=[1, 1, 1, count, 1, 1], sizes=[2, 2, 2]))
    assert fits["outcome"].tolist() == ["ok", "invalid", "ok"]
    assert fits["message"][1].startswith("Row 2 ")
    assert cause in fits["message"][1]
    # For two failures, shape ln(t2 / t1) is the root of x tanh(x / 2) = 2.
    assert fits["shape"][[0, 2]] == pytest.approx(2.3993572805154675 / np.log(2))


def test_default_columns_and_tables():
    fits = lotfit.fit(Lots([1, 2, 3], failed=[1, 1, 0], sizes=[2, 0, 1]), b_life=[])
    assert " ".join(fits.columns) == (
        "lot outcome units failures shape scale shape_corrected shape_lower shape_upper "
        "scale_lower scale_upper b10 b10_lower b10_upper mean var_shape cov_shape_scale var_scale "
        "log_likelihood message"
    )
    assert fits["outcome"].tolist() == ["ok", "no_failures", "no_failures"]
    assert list(fits.to_pandas().columns) == fits.columns
    assert fits.to_polars()["shape"].null_count() == 2
    assert lotfit.fit(Lots([], sizes=[])).covariance.shape == (0, 2, 2)


def test_values_beyond_float64_are_said():
    got = row(lotfit.fit(Lots([1e200, 3e200, 4e200])), 0)
    assert (got["outcome"], got["var_scale"]) == ("ok", np.inf)
    assert "float64" in got["message"]
    flat = Lots([1e-300, 1e300], failed=[1, 0], count=[1, 1e9])
    assert lotfit.fit(flat)["outcome"][0] == "out_of_range"
