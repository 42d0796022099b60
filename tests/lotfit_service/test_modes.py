"""Failure modes, by every way in."""

import pickle

import polars as pl
import pytest
from pytest import approx

import lotfit
from lotfit_service import Client, plot, read_lots
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import packed
from tests.support.references import assert_same
from tests.support.servers import decoded, run

ROWS = [(40, "F", "Surge"), (90, "F", "Surge"), (300, "F", "Wear é"), (340, "F", "Wear é")]
ROWS += [(200, "F", "Surge"), (390, "F", "Wear é"), (400, "S", ""), (250, "S", "")]


@pytest.fixture
def path(tmp_path):
    frame = pl.DataFrame(ROWS, ["Hours", "Status", "Failure Mode"], orient="row")
    frame.write_csv(tmp_path / "modes.csv")
    return tmp_path / "modes.csv"


def lots():
    time, status, mode = zip(*ROWS, strict=True)
    return lotfit.Lots(time, failed=[each == "F" for each in status], mode=mode)


@pytest.mark.parametrize("flags", [["--by-mode"], ["--model", "competing"]])
def test_the_command_and_the_server(path, server, flags):
    whole = flags[0] == "--model"
    wanted = lotfit.fit(lots(), model="competing") if whole else lotfit.fit(lots().by_mode())
    for place in ([], ["--server", server.address, "--mode", "Failure Mode"]):
        got = pl.read_csv(run("fit", path, *flags, *place).stdout.encode())
        assert got["lot"].to_list() == wanted["lot"].tolist()
        assert got["b10"].to_numpy() == approx(wanted["b10"], rel=1e-9)


def test_modes_change_no_other_fit(server):
    without = lotfit.Lots([row[0] for row in ROWS], failed=[row[1] == "F" for row in ROWS])
    with Client(server.address) as client:
        assert_same(client.fit(lots()), lotfit.fit(without))
        assert_same(client.pool(lots()), lotfit.pool(without))


def test_the_plain_form_carries_modes():
    rows = [pb.Row(time=t, status=1 if s == "F" else 2, mode=mode) for t, s, mode in ROWS]
    lot = pb.Lot(lot="all", rows=rows[:-1], suspension_times=[250])
    arrived = decoded(pb.FitRequest(lots=[lot])).lots
    assert_same(*(lotfit.fit(each, model="competing") for each in (arrived, lots())))


def test_a_packed_mode_without_a_name_is_refused():
    message = pb.PackedLots(sizes=b"\1\0\0\0", time=bytes(8), status=b"\1", mode=b"\1\0\0\0")
    with pytest.raises(ValueError, match="there are 0 modes"):
        packed.decode_lots(packed.Given.of(message, {}))


@pytest.mark.parametrize("header", ["Failure Mode", "What broke"])
def test_modes_taken_for_lots_are_warned_of(path, header):
    path.write_text(path.read_text().replace("Failure Mode", header))
    said = []
    read_lots(path, lot=header, explain=said.append)
    assert "by_mode()" in said[0]


def test_a_plot_tells_the_modes_apart():
    (axes,) = plot(lots(), model="competing").axes
    drawn = {line.get_gid(): line.get_xdata().tolist() for line in axes.lines if line.get_gid()}
    assert drawn["points-0-mode-1"] == [40, 90, 200]
    assert drawn["points-0-mode-2"] == [300, 340, 390]
    assert [text.get_text() for text in axes.get_legend().texts[1:]] == [
        "Mode Surge",
        "Mode Wear é",
    ]


def test_forecasts_by_mode_say_that_they_overlap(path, server):
    said, split = "add up to too many", pickle.loads(pickle.dumps(lots().by_mode()))
    with Client(server.address) as client:
        for way in (lotfit, client):
            assert all(said in text for text in way.fit(split, horizon=100)["message"])
            assert said in way.pool(split, horizon=100).summary["message"]
            assert not any(way.fit(split)["message"])
    assert run("fit", path, "--by-mode", "--horizon", 100).stdout.count(said) == 2
    one_mode = lotfit.Lots([1, 2, 3], failed=[1, 1, 0], mode=["a", "a", ""]).by_mode()
    assert said not in lotfit.fit(one_mode, horizon=1)["message"][0]
