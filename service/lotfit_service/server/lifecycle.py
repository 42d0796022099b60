"""Start the server, report its health, and stop it."""

import asyncio
import gc
import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import grpc
import prometheus_client
from grpc_health.v1 import health_pb2_grpc

import lotfit
from lotfit.hosting import CompilerFailed, Device
from lotfit_service.addresses import address
from lotfit_service.errors import ServerError
from lotfit_service.server import memory, metrics, security, standard
from lotfit_service.server.handlers import Handlers
from lotfit_service.server.logs import log
from lotfit_service.server.scheduler import Scheduler
from lotfit_service.server.settings import Settings
from lotfit_service.server.warmup import warm_further, warm_up
from lotfit_service.tokens import read_tokens

_TIDY_AFTER_BYTES = 1 << 30
# gRPC cancels the calls beyond this many that wait to be picked up, and tells nobody why. With no
# such limit to speak of, each call reaches `max_calls`, which gives a reason.
_PENDING_CALLS = 1 << 30


class Server:
    """Make it inside the event loop. Its ports are bound at once."""

    def __init__(self, settings: Settings, scheduler: Scheduler) -> None:
        self._settings, self._scheduler = settings, scheduler
        self._handlers = Handlers(settings, scheduler)
        self._health = standard.Health()
        self._servers: list[grpc.aio.Server] = []
        tokens = (
            [security.RequireToken(read_tokens(settings.token_file))] if settings.token_file else []
        )
        self.addresses = {
            "address": self._listen(settings.port, security.credentials(settings), tokens)
        }
        self._servers[0].add_generic_rpc_handlers([self._handlers.routes()])
        standard.add_reflection(self._servers[0])
        if settings.health_port is not None:
            self.addresses["health"] = self._listen(settings.health_port, None, [])
        if settings.metrics_port is not None:
            try:
                web, _ = prometheus_client.start_http_server(
                    settings.metrics_port, settings.host.strip("[]")
                )
            except OSError as error:
                raise _cannot_listen(address(settings.host, settings.metrics_port)) from error
            self.addresses["metrics"] = address(settings.host, web.server_port)

    async def run(
        self, stop: asyncio.Event, prepare: Callable[[Sequence[Device]], None] = warm_up
    ) -> None:
        """Serve until `stop` is set. Raises ServerError if the devices fail their self-check."""
        await self._report(serving=False)
        for server in self._servers:
            await server.start()
        log(logging.INFO, "warming up", **self.addresses, version=lotfit.__version__)
        tending = asyncio.create_task(self._tend(prepare))
        stopped = asyncio.create_task(stop.wait())
        try:
            await asyncio.wait([tending, stopped], return_when=asyncio.FIRST_COMPLETED)
            if tending.done() and (error := tending.exception()):
                raise ServerError(f"cannot start: {error}")
            await stopped
        finally:
            tending.cancel()
            await self._shut_down()

    async def _tend(self, prepare: Callable[[Sequence[Device]], None]) -> None:
        await _in_daemon(lambda: prepare(self._scheduler.devices))
        gc.freeze()  # so that no call waits for a sweep of the imports and the kernels
        self._handlers.ready = True
        await self._report(serving=True)
        log(
            logging.INFO,
            "serving",
            **self.addresses,
            devices=list(map(str, self._scheduler.devices)),
        )
        if prepare is warm_up:
            threading.Thread(target=self._warm_further, daemon=True).start()
        while not self._scheduler.failure:
            await asyncio.sleep(0.2)
            self._scheduler.watch(self._settings.device_timeout)
            if self._handlers.bulk_bytes > _TIDY_AFTER_BYTES:
                self._handlers.bulk_bytes = 0
                await asyncio.to_thread(memory.tidy)
        await self._report(serving=False)
        log(logging.ERROR, "the device failed", reason=self._scheduler.failure)

    def _warm_further(self) -> None:
        try:
            warm_further(self._scheduler.devices, self._scheduler.build)
        except CompilerFailed as error:  # each kernel is then built when a call first needs it
            log(logging.WARNING, "the warm-up was cut short", error)
        except Exception as error:
            self._scheduler.fail(f"the device has failed: {error!s:.300}")
        else:
            log(logging.INFO, "warmed up")

    async def _shut_down(self) -> None:
        await self._report(serving=False)
        log(logging.INFO, "stopping")
        await asyncio.sleep(self._settings.drain if self._handlers.ready else 0)
        self._handlers.stopping.set()
        main, *others = self._servers
        closing = asyncio.ensure_future(main.stop(self._settings.grace))
        # A health watch or a reflection stream would otherwise use up the whole grace period.
        while not closing.done() and self._handlers.calls.open:
            await asyncio.sleep(0.05)
        await asyncio.gather(
            closing, main.stop(min(self._settings.grace, 5)), *(s.stop(0) for s in others)
        )
        log(logging.INFO, "stopped")

    async def _report(self, serving: bool) -> None:
        metrics.SERVING.set(serving)
        await self._health.report(serving)

    def _listen(
        self, port: int, credentials: grpc.ServerCredentials | None, guards: list[Any]
    ) -> str:
        largest = self._settings.transport_bytes
        options = {
            "grpc.so_reuseport": 0,
            "grpc.max_receive_message_length": largest if not self._servers else 1 << 12,
            "grpc.server.max_pending_requests": _PENDING_CALLS,
            "grpc.server.max_pending_requests_hard_limit": _PENDING_CALLS,
            "grpc.keepalive_time_ms": 60_000,
            "grpc.keepalive_permit_without_calls": 1,
            "grpc.http2.min_ping_interval_without_data_ms": 10_000,
        }
        server = grpc.aio.server(options=list(options.items()), interceptors=guards)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        where = address(self._settings.host, port)
        try:
            port = (
                server.add_secure_port(where, credentials)
                if credentials
                else server.add_insecure_port(where)
            )
        except RuntimeError:
            raise _cannot_listen(where) from None
        self._servers.append(server)
        return address(self._settings.host, port)


def _cannot_listen(where: str) -> ServerError:
    return ServerError(f"cannot listen on {where}: the port is in use, or the address is not ours")


async def _in_daemon(work: Callable[[], None]) -> None:
    """Like `asyncio.to_thread`, but a shutdown does not wait for it."""
    done: Future[None] = Future()

    def run() -> None:
        done.set_running_or_notify_cancel()
        try:
            work()
            done.set_result(None)
        except Exception as error:
            done.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    await asyncio.wrap_future(done)
