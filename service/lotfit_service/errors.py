"""What a caller sees when the server or the network fails."""

import grpc


class ServerError(RuntimeError):
    """A call that failed for good. `code` is gRPC's status code."""

    def __init__(self, message: str, code: grpc.StatusCode = grpc.StatusCode.UNKNOWN) -> None:
        super().__init__(message)
        self.code = code


class OldServerError(ServerError):
    """The server's release lacks what was asked for, which `lacks` names."""

    lacks = ""
