"""Start the server, report its health, and stop it."""

import asyncio
import signal
import sys

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from lotfit.batch.device import find_devices
from lotfit.selfcheck import self_check
from lotfit_service.server.handlers import MAX_MESSAGE_BYTES, Handlers
from lotfit_service.wire import SERVICE


async def serve(host: str, port: int, device: str) -> None:
    devices = find_devices(device)
    limits = [("grpc.so_reuseport", 0), ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES)]
    server = grpc.aio.server(handlers=[Handlers(devices).routes()], options=limits)
    probe = health.aio.HealthServicer()
    health_pb2_grpc.add_HealthServicer_to_server(probe, server)
    reflection.enable_server_reflection(
        [SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME], server
    )
    port = server.add_insecure_port(f"{host}:{port}")
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    for name in ("", SERVICE):
        await probe.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)
    await server.start()
    try:
        for each in devices:
            await asyncio.to_thread(self_check, each)
        for name in ("", SERVICE):
            await probe.set(name, health_pb2.HealthCheckResponse.SERVING)
        print(f"serving on {host}:{port}", file=sys.stderr)
        await stop.wait()
    finally:
        await server.stop(5)
