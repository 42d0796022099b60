"""The blocking client."""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any, Self

import grpc

from lotfit.fits import Fits
from lotfit.lots import Lots, require_lots
from lotfit.options import Options
from lotfit_service.client.errors import ServerError
from lotfit_service.v1 import lotfit_pb2 as pb
from lotfit_service.wire import SERVICE, packed
from lotfit_service.wire.options import encode_options

_REQUEST_ROWS = 1 << 19
_REQUESTS_IN_FLIGHT = 4


class Client:
    """Fits lots on a `lotfit serve`, with the same options and results as `lotfit.fit`."""

    def __init__(self, address: str = "127.0.0.1:50051") -> None:
        self._address = address
        self._channel = grpc.insecure_channel(address, [("grpc.max_receive_message_length", -1)])
        self._fit = self._channel.unary_stream(
            f"/{SERVICE}/Fit", pb.FitRequest.SerializeToString, pb.FitResponse.FromString
        )

    def fit(self, lots: Lots, **options: Any) -> Fits:
        """All the results, in the order of the lots."""
        return Fits.concat(list(self.stream(lots, **options)))

    def stream(self, lots: Lots, **options: Any) -> Iterator[Fits]:
        """The results in parts, in the order of the lots, as they arrive."""
        require_lots(lots)
        return self._stream(lots, Options.parse(options))

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _stream(self, lots: Lots, options: Options) -> Iterator[Fits]:
        def send(start: int, stop: int) -> tuple[Any, Any]:
            request = pb.FitRequest(options=encode_options(options))
            packed.encode_lots(lots._rows.span(start, stop), request.packed)
            return self._fit(request), lots._names[start:stop]

        spans = lots._rows.spans(_REQUEST_ROWS, 12) if len(lots) else [(0, 0)]
        unsent = (send(*span) for span in spans)
        calls = deque(islice(unsent, _REQUESTS_IN_FLIGHT))
        try:
            while calls:
                call, names = calls[0]
                for response in call:
                    yield packed.decode_fits(response.packed, names)
                calls.popleft()
                calls.extend(islice(unsent, 1))
        except grpc.RpcError as error:
            raise ServerError(f"{self._address}: {error.details()}", error.code()) from None
        finally:
            for call, _ in calls:
                call.cancel()
