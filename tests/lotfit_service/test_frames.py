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
    with pytest.raises(
        ValueError, match=r"(?s)to read_lots.*\n  failed_value='0'\n.*\n  failed_value='1'"
    ):
        read_lots(pl.DataFrame({"hours": [1, 2, 3], "status": [0, 1, 1]}))


@pytest.mark.parametrize("keys", [["A", "B"], [7, 8]])
def test_the_keys_of_joined_frames_are_their_lots(keys):
    part = pd.DataFrame({"hours": [5, 9]})
    assert read_lots(pd.concat([part, part], keys=keys)).names.tolist() == list(map(str, keys))


def test_the_sizes_of_groups_are_not_ignored(read):
    rows = pd.DataFrame({"hours": [1, 1, 2, 3, 4, 9, 9, 9], "status": list("FFFFFSSS")})
    sizes = rows.groupby(["hours", "status"]).size().reset_index()
    for reading in (lambda: read_lots(sizes), lambda: read(sizes.to_csv(index=False))):
        with pytest.raises(ValueError, match="'0' might be the count"):
            reading()
