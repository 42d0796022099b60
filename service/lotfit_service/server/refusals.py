"""The ways in which the server turns a call down."""

from enum import Enum

from grpc import StatusCode


class Reason(Enum):
    """Its name goes to the client, in lower case, in the trailer `lotfit-reason`."""

    MALFORMED = "malformed", StatusCode.INVALID_ARGUMENT
    TOO_BIG = "too_big", StatusCode.RESOURCE_EXHAUSTED
    BUSY = "busy", StatusCode.UNAVAILABLE
    NOT_SERVING = "not_serving", StatusCode.UNAVAILABLE
    STALLED = "stalled", StatusCode.UNAVAILABLE
    FAULT = "fault", StatusCode.INTERNAL


class Refusal(Exception):
    def __init__(self, reason: Reason, message: str) -> None:
        super().__init__(message)
        self.word, self.code = reason.value
        self.message = message


def check_limit(name: str, limit: int, amount: int, what: str) -> None:
    if amount > limit:
        raise Refusal(
            Reason.TOO_BIG,
            f"the request has {amount:,} {what}, but this server's {name} is {limit:,}",
        )
