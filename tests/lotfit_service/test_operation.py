"""The real command, as an operator runs it."""

import json
import signal
import urllib.request

import grpc
import pytest
import trustme
from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.fuzz import fuzz
from lotfit import Lots
from lotfit_service import Client, ServerError
from lotfit_service.server.settings import Settings
from tests.support.servers import HALF_WARM, run, running_server

TOKEN = "s3cret-t0ken"


def test_tls_tokens_metrics_logs_and_sigterm(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(ca := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(
        pem := tmp_path / "key.pem"
    )
    (tokens := tmp_path / "tokens").write_text(f"# the monitor\n{TOKEN}\n")
    flags = [
        "--tls-cert",
        pem,
        "--tls-key",
        pem,
        "--tls-client-ca",
        ca,
        "--metrics-port",
        0,
        "--health-port",
        0,
    ]
    env = {"LOTFIT_TOKEN_FILE": str(tokens), "LOTFIT_LOG_LEVEL": "debug"}
    with running_server(*flags, env=env, program=HALF_WARM) as server:
        ports = json.loads(server.log.read_text().splitlines()[0])
        mutual = {"tls_ca": ca, "tls_cert": pem, "tls_key": pem}
        for given, code in (
            ({"token": TOKEN}, "UNAVAILABLE"),
            ({"token": TOKEN, "tls_ca": ca}, "UNAVAILABLE"),
            (mutual, "UNAUTHENTICATED"),
            (mutual | {"token": TOKEN + "x"}, "UNAUTHENTICATED"),
        ):
            with (
                Client(server.address, retries=0, **given) as client,
                pytest.raises(ServerError, match=code),
            ):
                client.fit(Lots([1, 2]))
        flags = ["--tls-ca", ca, "--tls-cert", pem, "--tls-key", pem, "--token-file", tokens]
        done = run("fit", "-", "--server", server.address, "--strict", *flags, input="time\n1\n2\n")
        assert done.returncode == 0, done.stderr

        credentials = grpc.ssl_channel_credentials(
            ca.read_bytes(), pem.read_bytes(), pem.read_bytes()
        )
        for channel in (
            grpc.secure_channel(server.address, credentials),
            grpc.insecure_channel(ports["health"]),
        ):
            with channel:
                answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest())
            assert answer.status == health_pb2.HealthCheckResponse.SERVING
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        metrics = direct.open(f"http://{ports['metrics']}/metrics").read().decode()
        assert 'lotfit_calls_total{code="OK",rpc="Fit"} 1.0' in metrics
        assert 'lotfit_lots_total{outcome="ok"} 1.0' in metrics

        server.process.send_signal(signal.SIGTERM)
        assert server.process.wait(60) == 0
        assert TOKEN not in server.log.read_text()
        assert '"rpc": "Fit", "code": "UNAUTHENTICATED"' in server.log.read_text()
        events = [json.loads(line)["event"] for line in server.log.read_text().splitlines()]
        assert events[-1] == "stopped"


def test_a_callers_text_cannot_forge_a_log_line(server):
    from lotfit_service.v1 import lotfit_pb2 as pb

    request = pb.FitStreamRequest(batch='x\n{"event": "forged"}\u2028', options={"confidence": 2})
    with grpc.insecure_channel(server.address) as channel, pytest.raises(grpc.RpcError):
        list(
            channel.stream_stream("/lotfit.v1.FitService/FitStream")(
                iter([request.SerializeToString()])
            )
        )
    entries = [json.loads(line) for line in server.log.read_text().splitlines()]
    assert any("forged" in entry.get("message", "") for entry in entries)
    assert "forged" not in [entry["event"] for entry in entries]


@pytest.mark.slow
def test_a_server_passes_the_rest_of_its_self_check():
    with running_server() as server:
        assert server.wait_for("warmed up|failed")[0] == "warmed up"


def test_a_port_in_use_is_said(server):
    done = run("serve", "--port", server.port)
    assert done.returncode == 3
    assert "in use" in done.stderr


def test_nothing_is_exposed_by_accident():
    # Only settings are made here: nothing listens or connects.
    for guards in ({}, {"token_file": "t"}, {"tls_cert": "c", "tls_key": "k"}):
        with pytest.raises(ValueError, match="--insecure"):
            Settings(host="0.0.0.0", **guards)
    assert Settings(host="0.0.0.0", tls_cert="c", tls_key="k", token_file="t").host
    assert Settings(host="0.0.0.0", insecure=True).host


def test_fuzzed_requests_give_results_or_clean_errors():
    tally = fuzz(1500, seed=0, fitted=0)
    assert tally.keys() == {"decoded", "malformed", "too_big"}


def test_a_server_starts_and_stops_where_loops_take_no_signal_handlers():
    """As on Windows."""
    without = "import asyncio.unix_events as u; del u._UnixSelectorEventLoop.add_signal_handler; "
    with running_server(program=[*HALF_WARM[:-1], without + HALF_WARM[-1]]) as server:
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == 0
        assert '"stopped"' in server.log.read_text()
