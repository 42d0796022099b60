"""gRPC's standard services, with the parts that its Python packages lack."""

from functools import cache
from typing import Any

import grpc
from google.protobuf import descriptor_pb2, descriptor_pool, text_format
from grpc_health.v1 import health, health_pb2
from grpc_reflection.v1alpha import reflection, reflection_pb2

from lotfit_service.wire import SERVICE

REFLECTION = reflection.SERVICE_NAME.replace("v1alpha", "v1")
SERVICES = (SERVICE, health.SERVICE_NAME, REFLECTION, reflection.SERVICE_NAME)


class Health(health.aio.HealthServicer):  # type: ignore[misc]
    NAMES = ("", SERVICE)

    async def report(self, serving: bool) -> None:
        states = health_pb2.HealthCheckResponse
        for name in self.NAMES:
            await self.set(name, states.SERVING if serving else states.NOT_SERVING)

    async def List(self, _: Any, context: Any) -> Any:
        asked = {name: health_pb2.HealthCheckRequest(service=name) for name in self.NAMES}
        statuses = {name: await self.Check(request, context) for name, request in asked.items()}
        return health_pb2.HealthListResponse(statuses=statuses)


def add_reflection(server: grpc.aio.Server) -> None:
    """Its two versions differ only in name."""
    _describe_v1()
    handler = grpc.stream_stream_rpc_method_handler(
        reflection.aio.ReflectionServicer(SERVICES).ServerReflectionInfo,
        reflection_pb2.ServerReflectionRequest.FromString,
        reflection_pb2.ServerReflectionResponse.SerializeToString,
    )
    server.add_generic_rpc_handlers(
        [
            grpc.method_handlers_generic_handler(name, {"ServerReflectionInfo": handler})
            for name in (REFLECTION, reflection.SERVICE_NAME)
        ]
    )


@cache
def _describe_v1() -> None:
    pool = descriptor_pool.Default()
    try:
        pool.FindServiceByName(REFLECTION)
    except KeyError:
        file = descriptor_pb2.FileDescriptorProto.FromString(
            reflection_pb2.DESCRIPTOR.serialized_pb
        )
        file.ClearField("options")
        text = text_format.MessageToString(file).replace("v1alpha", "v1")
        pool.Add(text_format.Parse(text, descriptor_pb2.FileDescriptorProto()))
