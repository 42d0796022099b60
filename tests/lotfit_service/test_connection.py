"""What a client does on the way to a server: proxies, TLS that differs, restarts, old releases."""

import contextlib
import socket
import ssl
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import grpc
import pytest
import trustme

from lotfit import Lots
from lotfit_service import Client, ServerError
from lotfit_service.client.job import Job
from lotfit_service.wire import SERVICE

LOTS = Lots([1, 2, 3, 4], sizes=[2, 2])


@contextlib.contextmanager
def refusing(details="reached", credentials=None):
    """A server that has `Fit` alone, and refuses it."""
    handler = grpc.unary_stream_rpc_method_handler(
        lambda _, context: context.abort(grpc.StatusCode.INVALID_ARGUMENT, details)
    )
    routes = grpc.method_handlers_generic_handler(SERVICE, {"Fit": handler})
    server, where = grpc.server(ThreadPoolExecutor(1), [routes]), "127.0.0.1:0"
    port = (
        server.add_secure_port(where, credentials)
        if credentials
        else server.add_insecure_port(where)
    )
    server.start()
    try:
        yield f"127.0.0.1:{port}"
    finally:
        server.stop(0)


@pytest.mark.parametrize("variable", ["https_proxy", "grpc_proxy", "GRPC_ADDRESS_HTTP_PROXY"])
def test_a_loopback_call_and_its_token_go_through_no_proxy(monkeypatch, variable):
    with socket.create_server(("127.0.0.1", 0)) as proxy, refusing() as address:
        for name in ("no_proxy", "NO_PROXY", "no_grpc_proxy"):
            monkeypatch.delenv(name, raising=False)
        scheme = "http://" * variable.islower()
        monkeypatch.setenv(variable, f"{scheme}127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("GRPC_ADDRESS_HTTP_PROXY_ENABLED_ADDRESSES", "127.0.0.1")
        with Client(address, token="t", timeout=5) as client, pytest.raises(ServerError) as caught:
            client.fit(LOTS)
        assert "reached" in str(caught.value)
        proxy.setblocking(False)
        with pytest.raises(BlockingIOError):
            proxy.accept()


@pytest.mark.parametrize(
    ("server", "given", "advice"),
    [
        ("tls", "", "The server uses TLS"),
        ("mutual", "", "The server uses TLS"),
        ("plain", "ca", "does not use TLS"),
        ("tls", "other_ca", "not trusted"),
        ("misnamed", "ca", "another host's name"),
        ("mutual", "ca", "give tls_cert and tls_key"),
        ("mutual", "ca other_pem", "refuses our certificate"),
    ],
)
def test_a_disagreement_on_tls_is_named_without_retries(tmp_path, caplog, server, given, advice):
    ours, other = trustme.CA(), trustme.CA()
    own = ours.issue_cert("lotfit.example" if server == "misnamed" else "127.0.0.1")
    ours.cert_pem.write_to_path(tmp_path / "ca")
    other.cert_pem.write_to_path(tmp_path / "other_ca")
    other.issue_cert("c").private_key_and_cert_chain_pem.write_to_path(tmp_path / "other_pem")
    pair = own.private_key_pem.bytes(), own.cert_chain_pems[0].bytes()
    credentials = grpc.ssl_server_credentials([pair], ours.cert_pem.bytes(), server == "mutual")
    files = [tmp_path / name for name in given.split()]
    keywords = dict(zip(("tls_ca", "tls_cert", "tls_key"), files + files[1:], strict=False))
    caplog.set_level("INFO", "lotfit_service.client")
    with (
        refusing(credentials=None if server == "plain" else credentials) as address,
        Client(address, **keywords) as client,
        pytest.raises(ServerError, match=advice),
    ):
        client.fit(LOTS)
    assert "retrying" not in caplog.text


def test_a_front_that_hangs_up_after_its_handshake_is_tried_again(tmp_path, caplog):
    context, authority = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER), trustme.CA()
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(ca := tmp_path / "ca")
    context.set_alpn_protocols(["h2"])

    def hang_up():
        while front.fileno() >= 0:
            with contextlib.suppress(OSError):
                context.wrap_socket(front.accept()[0], server_side=True).close()

    caplog.set_level("INFO", "lotfit_service.client")
    with ThreadPoolExecutor(1) as pool, socket.create_server(("127.0.0.1", 0)) as front:
        front.settimeout(0.1)
        pool.submit(hang_up)
        client = Client(f"127.0.0.1:{front.getsockname()[1]}", tls_ca=ca, retries=2)
        with client, pytest.raises(ServerError) as caught:
            client.fit(LOTS)
    assert "certificate" not in str(caught.value)
    assert caplog.text.count("retrying") == 2


def test_the_default_retries_outlast_a_restart():
    refused = SimpleNamespace(
        code=lambda: grpc.StatusCode.UNAVAILABLE,
        details=lambda: "Connection refused",
        trailing_metadata=tuple,
    )
    with Client("127.0.0.1:1") as client:  # no call is made
        job = Job(client, LOTS, {}, None)
    request = job.next_request(0)
    assert sum(job.pause_after(request, refused) for _ in range(client.retries)) > 25
    with pytest.raises(ServerError, match="refused"):
        job.pause_after(request, refused)


def test_an_old_server_is_said_to_lack_what_was_asked():
    with (
        refusing("options has a field 21 that this server lacks") as address,
        Client(address) as client,
    ):
        with pytest.raises(ServerError, match=r"does not know model\. Upgrade"):
            client.fit(LOTS, model="defective")
        with pytest.raises(ServerError, match="does not know this kind of call"):
            client.compare(LOTS)
