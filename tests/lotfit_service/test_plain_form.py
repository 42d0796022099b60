"""Reading and writing by columns gives what protobuf gives, one message at a time."""

import math
import random

import numpy as np
import pytest
from google.protobuf.message import DecodeError

from benchmarks.fuzz import damaged, sound_request
from lotfit import Fits
from lotfit.declarations.columns import OTHER_TYPES, fit_columns, pool_columns
from lotfit.declarations.conflicts import parse_options
from lotfit_service.server.batches import advance
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import columnar, plain


def by_columns(lots):
    return advance(plain.decode_lots(lots, ["load"], lambda _: None), lambda: True)


def one_by_one(lot):
    rows = [pb.Row(time=t, status=1) for t in lot.failure_times]
    for row in [*rows, *(pb.Row(time=t, status=2) for t in lot.suspension_times), *lot.rows]:
        count = row.count if row.HasField("count") else 1
        upper = row.time_upper if row.HasField("time_upper") else math.nan
        yield row.time, row.status, count, upper, row.entry, row.covariates.get("load", math.nan)


@pytest.mark.parametrize("step", [1 << 17, 60])
def test_lots_are_read_as_protobuf_reads_them(monkeypatch, step):
    monkeypatch.setattr(plain, "_STEP_BYTES", step)
    chance, seen = random.Random(step), 0
    for _ in range(300):
        lots = list(sound_request(chance).lots)
        for row in (row for lot in lots for row in lot.rows):
            row.ClearField("factors")
        # Two messages end to end are one, whose later values win.
        data = [lot.SerializeToString() + chance.choice(lots).SerializeToString() for lot in lots]
        got, lots = by_columns(data), list(map(pb.Lot.FromString, data))
        assert got.names.tolist() == [lot.lot for lot in lots]
        rows = [list(one_by_one(lot)) for lot in lots]
        assert got.sizes.tolist() == list(map(len, rows))
        names = ("time", "status", "count", "time_upper", "entry", "covariate:load")
        wanted = np.array([row for each in rows for row in each], float).reshape(-1, 6)
        np.testing.assert_array_equal(np.array([got._rows.filled(n) for n in names]).T, wanted)
        modes = [row.mode.strip() for lot in lots for row in lot.rows]
        assert list(filter(None, got._rows.filled("mode"))) == list(filter(None, modes))
        seen += len(wanted)
    assert seen > 1000


def test_a_damaged_message_never_lends_its_bytes_to_the_next():
    chance, refused = random.Random(0), 0
    whole = pb.Row(time=5, status=1, count=300, mode="wear").SerializeToString()
    for _ in range(2000):
        rows = [whole, damaged(whole[: chance.randrange(30)], chance), whole]
        try:
            wanted = pb.Row.FromString(rows[1])
        except DecodeError:
            refused += 1
            with pytest.raises(DecodeError):
                columnar.read(rows, pb.Row.DESCRIPTOR)
        else:
            if not damaged_tags(wanted):
                fields = columnar.read(rows, pb.Row.DESCRIPTOR)
                np.testing.assert_array_equal(fields["time"].last(0.0), [5, wanted.time, 5])
    assert refused > 500


def damaged_tags(row):
    known = pb.Row.FromString(row.SerializeToString())
    known.DiscardUnknownFields()
    return known.ByteSize() != row.ByteSize()


@pytest.mark.parametrize(
    "columns",
    [
        fit_columns(parse_options({"distribution": "best", "b_life": [0.1, 10]})),
        fit_columns(parse_options({"terms": ["l" * 200], "at": {"l" * 200: 0}})),
        pool_columns(parse_options({"horizon": 1}, "pool")),
    ],
)
@pytest.mark.parametrize(("lots", "absent"), [(200, np.nan), (200, 7.0), (3, np.nan)])
def test_estimates_are_written_as_protobuf_writes_them(columns, lots, absent):
    chance, table = np.random.default_rng(0), {}
    cells = {
        np.int64: [0, 1, 127, 128, 2**35, 2**62],
        np.bool_: [False, True],
        object: ["", "é" * 200, "x"],
        float: [0.0, -1.5, np.inf, absent, 1e-300],
    }
    for name in columns:
        kind = OTHER_TYPES.get(name, float)
        table[name] = chance.choice(np.array(cells[kind], kind), lots)
    outcomes = chance.integers(1, 8, lots).astype(np.uint8)
    fits = Fits(chance.choice(np.array(cells[object], object), lots), outcomes, table)
    got = pb.FitResponse.FromString(plain.encode_fits(fits, 16_300)).estimates
    assert len(got) == lots
    for k, estimate in enumerate(got):
        row = {name: values.tolist()[k] for name, values in table.items()}
        row = {name: cell for name, cell in row.items() if cell == cell}
        own = {name: row.pop(name) for name in row.keys() & pb.Estimate.DESCRIPTOR.fields_by_name}
        wanted = pb.Estimate(lot=fits["lot"][k], index=16_300 + k, **own, values=row)
        wanted.outcome, many = int(outcomes[k]), len(fits.parameter_names) > 2
        wanted.parameter_names.extend(fits.parameter_names * many)
        if "var_shape" in own:
            wanted.covariance.extend(fits.covariance[k].ravel())
            wanted.full_covariance.extend(fits.full_covariance[k].ravel().tolist() * many)
        assert estimate.SerializeToString(deterministic=True) == wanted.SerializeToString(
            deterministic=True
        )
