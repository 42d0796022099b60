"""A DataFrame is read as its file would be."""

import pandas as pd
import polars as pl
import pytest

from lotfit import Lots
from lotfit_service import read_lots
from tests.support.files import assert_same
from tests.support.references import ROOT


@pytest.mark.parametrize("name", ["returns", "nevada", "oven"])
@pytest.mark.parametrize(
    "load",
    [
        pd.read_csv,
        lambda path: pd.read_csv(path, index_col=0),
        lambda path: pd.read_csv(path).convert_dtypes(),
        lambda path: pd.read_csv(path, dtype="category"),
        pl.read_csv,
        pl.scan_csv,
    ],
)
def test_an_example_is_the_same_as_a_frame(name, load):
    path = ROOT / f"examples/data/{name}.csv"
    assert_same(read_lots(load(path)), read_lots(path))


def test_dates_and_durations_become_ages():
    sold = pd.to_datetime(["2024-01-01", "2024-01-11"])
    back = pd.to_datetime(["2024-01-04", None])
    wanted = Lots([72, 480], failed=[1, 0])
    for zone in (None, "UTC"):
        frame = pd.DataFrame({"sold": sold.tz_localize(zone), "returned": back.tz_localize(zone)})
        assert_same(read_lots(frame, as_of="2024-01-31", time_unit="hours"), wanted)
    frame = pd.DataFrame({"age": pd.to_timedelta([3, 20], "D"), "failed": [True, False]})
    assert_same(read_lots(frame, time_unit="hours"), wanted)


def test_a_question_offers_keywords():
    with pytest.raises(ValueError, match=r"to read_lots:\n  failed_value='0'\n  failed_value='1'"):
        read_lots(pl.DataFrame({"hours": [1, 2, 3], "status": [0, 1, 1]}))
