"""The RPCs of FitService."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from typing import Any

import grpc

import lotfit
from lotfit.batch.device import Device
from lotfit.fitting import fit_on
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE, packed, plain
from lotfit_service.wire.options import decode_options

MAX_MESSAGE_BYTES = 256 << 20


class Handlers:
    def __init__(self, devices: Sequence[Device]) -> None:
        self._devices = devices

    def routes(self) -> grpc.GenericRpcHandler:
        return grpc.method_handlers_generic_handler(
            SERVICE,
            {
                "Fit": grpc.unary_stream_rpc_method_handler(self.fit, pb.FitRequest.FromString),
                "GetServerInfo": grpc.unary_unary_rpc_method_handler(self.info),
            },
        )

    async def fit(self, request: pb.FitRequest, context: Any) -> AsyncIterator[bytes]:
        is_packed = request.HasField("packed")
        try:
            options = decode_options(request.options)
            if is_packed and request.lots:
                raise ValueError("give lots or packed, not both")
            lots = (
                packed.decode_lots(request.packed) if is_packed else plain.decode_lots(request.lots)
            )
        except ValueError as error:
            await context.abort(grpc.StatusCode.INVALID_ARGUMENT, str(error))
        for start, stop in lots._rows.spans(1 << 19, 128) if len(lots) else [(0, 0)]:
            fits = await asyncio.to_thread(fit_on, self._devices, lots._span(start, stop), options)
            response = pb.FitResponse()
            if is_packed:
                packed.encode_fits(fits, start, response.packed)
            else:
                plain.encode_fits(fits, start, response.estimates)
            yield response.SerializeToString()

    async def info(self, request: bytes, context: Any) -> bytes:
        return pb.GetServerInfoResponse(
            version=lotfit.__version__,
            devices=map(str, self._devices),
            limits={"max_message_bytes": MAX_MESSAGE_BYTES},
        ).SerializeToString()
