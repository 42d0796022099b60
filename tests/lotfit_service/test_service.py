import asyncio
import random

import grpc
import grpclib.client
import numpy as np
import polars as pl
import pytest
from google.protobuf import json_format
from google.protobuf.message import DecodeError
from grpc_health.v1 import health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

import lotfit
from benchmarks.fleets import made_fleet, two_modes
from benchmarks.fuzz import damaged, sound_request
from lotfit.data.samples import standard_fleet
from lotfit.declarations.conflicts import parse_options
from lotfit_service import Client
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE, framing, packed
from lotfit_service.wire.options import encode_options
from tests.support.papers import ZAIONTZ
from tests.support.references import HARD, MADE_UP, assert_same, load
from tests.support.servers import decoded, run


def call_fit(server, request):
    with grpc.insecure_channel(server.address) as channel:
        fit = channel.unary_stream(f"/{SERVICE}/Fit", None, pb.FitResponse.FromString)
        return list(fit(request if isinstance(request, bytes) else request.SerializeToString()))


def as_plain(lots):
    rows = lots._rows
    columns = {name: column.tolist() for name, column in rows.columns.items()}
    for name, start, size in zip(lots.names, rows.starts, rows.sizes, strict=True):
        cells = [{key: columns[key][k] for key in columns} for k in range(start, start + size)]
        yield pb.Lot(lot=name, rows=[row | {"count": int(row["count"])} for row in cells])


def test_an_independent_client_gets_the_published_answer(server):
    lot = {"lot": "A17", "failure_times": ZAIONTZ["time"][:12], "suspension_times": [900, 900]}
    asked = {"lots": [lot, {"suspension_times": [1]}], "options": {"b_life": [10, 1]}}

    async def call():
        async with grpclib.client.Channel("127.0.0.1", server.port) as channel:
            route = (channel, f"/{SERVICE}/Fit", pb.FitRequest, pb.FitResponse)
            request = json_format.ParseDict(asked, pb.FitRequest())
            return await grpclib.client.UnaryStreamMethod(*route)(request)

    (response,) = asyncio.run(call())
    fitted, empty = json_format.MessageToDict(response, preserving_proto_field_name=True)[
        "estimates"
    ]
    assert (fitted["lot"], fitted["index"], fitted["outcome"]) == ("A17", 0, "OUTCOME_OK")
    assert (fitted["shape"], fitted["scale"]) == pytest.approx((3.554356, 755.03826))
    assert fitted["covariance"][::3] == [fitted["var_shape"], fitted["var_scale"]]
    assert fitted["values"].keys() == {"b1", "b1_lower", "b1_upper"}
    assert empty.keys() == {"index", "outcome", "message", "remarks", "units", "failures"}


@pytest.mark.parametrize(
    "options", [{"confidence": 0.8, "sides": "lower"}, {"shape": 2, "drop_zeros": True}]
)
def test_both_forms_equal_the_library(server, options):
    lots = load(HARD)
    wanted = lotfit.fit(lots, **options)
    with Client(server.address) as client:
        assert_same(client.fit(lots, **options), wanted)
        assert len(client.fit(lotfit.Lots([], sizes=[]))) == 0
    request = pb.FitRequest(lots=as_plain(lots), options=encode_options(parse_options(options)))
    estimates = [e for response in call_fit(server, request) for e in response.estimates]
    outcomes = [pb.Outcome.Name(e.outcome).removeprefix("OUTCOME_").lower() for e in estimates]
    assert outcomes == wanted["outcome"].tolist()
    for name in wanted.columns[2:-1]:
        got = [getattr(e, name) if e.HasField(name) else np.nan for e in estimates]
        np.testing.assert_allclose(got, wanted[name], rtol=1e-9)


@pytest.mark.slow
def test_a_model_and_its_whole_covariance_arrive_by_both_forms_and_the_command(server, tmp_path):
    columns, options = MADE_UP["lots"]["mixed defective"], {"model": "defective", "horizon": 100}
    lots = lotfit.Lots(**columns)
    wanted = lotfit.fit(lots, **options)
    with Client(server.address) as client:
        assert_same(got := client.fit(lots, **options), wanted)
    np.testing.assert_allclose(got.full_covariance, wanted.full_covariance, rtol=1e-9)
    request = pb.FitRequest(lots=as_plain(lots), options=encode_options(parse_options(options)))
    (estimate,) = call_fit(server, request)[0].estimates
    assert estimate.parameter_names == ["shape", "scale", "share"]
    assert estimate.full_covariance == pytest.approx(wanted.full_covariance.ravel(), rel=1e-9)
    pl.DataFrame(columns, strict=False).write_csv(path := tmp_path / "lot.csv")
    done = run("fit", path, "--model", "defective", "--server", server.address, "--format", "csv")
    assert pl.read_csv(done.stdout.encode())["share"][0] == pytest.approx(wanted["share"][0])


@pytest.mark.parametrize("options", [{"model": "mixture"}, {"threshold": True}])
def test_other_models_arrive_by_both_forms_and_the_command(server, tmp_path, options):
    time = 50 + np.append(*np.random.default_rng(0).weibull(3, (2, 20)) * [[30], [60]])
    lots = lotfit.Lots(time, count=0 * time + 1, time_upper=0 * time, entry=0 * time)
    wanted = lotfit.fit(lots, **options)
    with Client(server.address) as client:
        assert_same(client.fit(lots, **options), wanted)
    request = pb.FitRequest(lots=as_plain(lots), options=encode_options(parse_options(options)))
    (estimate,) = call_fit(server, request)[0].estimates
    assert estimate.full_covariance == pytest.approx(wanted.full_covariance.ravel(), rel=1e-9)
    pl.DataFrame({"time": time}).write_csv(path := tmp_path / "lot.csv")
    done = run(
        "fit", path, *(["--threshold"] if "threshold" in options else ["--model", "mixture"])
    )
    assert pl.read_csv(done.stdout.encode())["b10"][0] == pytest.approx(wanted["b10"][0])


def test_a_flexible_pools_periods_arrive_in_order(server):
    lots = made_fleet(two_modes, "Staggered", 0, lots=30).lots("months")
    options = {"model": "flexible", "horizon": 1, "periods": 11, "warranty": 1.5}
    with Client(server.address) as client:
        got, wanted = client.pool(lots, **options), lotfit.pool(lots, **options)
        assert_same(client.fit(lots, check=True), lotfit.fit(lots, check=True))
    assert_same(got, wanted)
    assert list(got.summary) == list(wanted.summary)
    assert got.summary == pytest.approx(wanted.summary, nan_ok=True)


def test_short_and_long_lists_of_ages_arrive_whole():
    ages = [np.arange(1.0, n + 1) for n in (3, 500, 0, 2)]
    lots = [
        pb.Lot(failure_times=a.tolist(), suspension_times=b.tolist())
        for a, b in (ages[:2], ages[2:])
    ]
    rows = decoded(pb.FitRequest(lots=lots)).lots._rows
    assert rows.time.tolist() == np.concatenate(ages).tolist()
    assert rows.status.tolist() == [1] * 3 + [2] * 502


def test_a_large_job_streams_in_order(server):
    fleet = standard_fleet(sizes=np.resize(np.arange(49, 65), 40_000))
    lots = lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes)
    with Client(server.address) as client:
        parts = list(client.stream(lots))
    assert len(parts) > 2
    assert_same(lotfit.Fits.concat(parts), lotfit.fit(lots))


def test_long_messages_still_fit_a_default_clients_limit(server):
    lots = lotfit.Lots(-1 - np.arange(19_000) / 7, sizes=np.ones(19_000))
    answers = call_fit(server, packed.request_bytes(lots._rows, b""))
    assert sum(answer.ByteSize() for answer in answers) > 4 << 20
    parts = [packed.decode_fits(answer.packed, lots._names) for answer in answers]
    assert list(lotfit.Fits.concat(parts)["message"]) == list(lotfit.fit(lots)["message"])


def test_framing_reads_any_request_as_protobuf_does():
    def read(data, columns):
        try:
            request = pb.FitRequest.FromString(data)
        except DecodeError:
            return None
        given = packed.Given.of(request.packed, columns)
        found = {name: bytes(column) for name, column in given.columns.items()}, list(given.lot)
        has_packed = request.HasField("packed")
        request.ClearField("packed")
        return found, has_packed, request.SerializeToString()

    chance, framed = random.Random(0), 0
    for _ in range(3000):
        request = sound_request(chance)
        request.packed.lot.extend(["a"] * chance.choice([0, 0, 1, 40]))
        data = damaged(request.SerializeToString() * chance.choice([1, 1, 2]), chance)
        rest, columns = framing.split(data)
        framed += bool(columns)
        assert read(rest, columns) == read(data, {}), data.hex()
    assert framed > 300


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"options": {"confidence": 95}}, "confidence"),
        ({"options": {"sides": 9}}, "sides"),
        ({"options": pb.Options.FromString(b"\xf8\x07\x01")}, "field 127"),
        ({"lots": [{}], "packed": {}}, "not both"),
        ({"lots": [{"rows": [{"status": 77}]}]}, "status 77"),
        ({"packed": {"sizes": b"\1\0\0"}}, "packed.sizes"),
        ({"packed": {"sizes": b"\1\0\0\0", "time": bytes(7), "status": b"\1"}}, "packed.time"),
        ({"packed": {"sizes": b"\1\0\0\0", "time": bytes(8), "status": b"\7"}}, "packed.status"),
        ({"packed": {"sizes": bytes(4), "lot": ["a", "b"]}}, "packed.lot"),
    ],
)
def test_a_malformed_request_names_its_fault(server, fields, cause):
    with pytest.raises(grpc.RpcError) as caught:
        call_fit(server, pb.FitRequest(**fields))
    assert caught.value.code() == grpc.StatusCode.INVALID_ARGUMENT
    assert cause in caught.value.details()


def test_health_reflection_and_info(server):
    with grpc.insecure_channel(server.address) as channel:
        health = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
        described = ProtoReflectionDescriptorDatabase(channel)
        assert SERVICE in described.get_services()
        assert described.FindFileContainingSymbol(SERVICE).package == "lotfit.v1"
        answer = channel.unary_unary(f"/{SERVICE}/GetServerInfo")(b"")
    info = pb.GetServerInfoResponse.FromString(answer)
    assert health.status == health_pb2.HealthCheckResponse.SERVING
    assert info.version == lotfit.__version__
    assert info.devices
    assert info.limits["max_message_bytes"] > 4 << 20


def test_pooling_equals_the_library_in_both_forms(server):
    fleet = standard_fleet(sizes=np.full(30, 40))
    lots = lotfit.Lots(fleet.time, failed=fleet.failed, sizes=fleet.sizes, count=np.ones(1200))
    wanted = lotfit.pool(lots, horizon=100, worse_than=1.1)
    with Client(server.address) as client:
        got = client.pool(lots, horizon=100, worse_than=1.1)
    assert_same(got, wanted)
    assert got.summary == pytest.approx(wanted.summary)
    request = pb.PoolRequest(lots=as_plain(lots), options={"horizon": 100, "worse_than": 1.1})
    with grpc.insecure_channel(server.address) as channel:
        pool = channel.unary_stream(f"/{SERVICE}/Pool", None, pb.PoolResponse.FromString)
        first, rest = pool(request.SerializeToString())
    assert first.summary.forecast == pytest.approx(wanted.summary["forecast"])
    assert [e.flagged for e in rest.estimates] == wanted["flagged"].tolist()
    assert [e.values["p_worse"] for e in rest.estimates] == pytest.approx(wanted["p_worse"])
