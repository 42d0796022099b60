"""What every call goes through: the limit on open calls, its status, its metrics and its log."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable
from typing import Any
from urllib.parse import quote

from lotfit_service.server import metrics
from lotfit_service.server.logs import log
from lotfit_service.server.refusals import Reason, Refusal
from lotfit_service.wire import REASON

# A status text travels percent-encoded among the trailers, of which a client takes 8 KiB.
_LONGEST_STATUS = 3000
# A client's clock ends its call a little before ours would: the timeout that it sent is rounded up,
# by up to 1%, and took time to get here.
_ROUNDING, _TRANSIT_SECONDS = 0.01, 0.05

Rpc = Callable[[Any], Awaitable[Any]]


class Calls:
    """Only the event loop uses it, so it needs no lock."""

    def __init__(self, most: int) -> None:
        self.open, self._most = 0, most

    def guarded(self, name: str, rpc: Rpc) -> Callable[[Any, Any], Awaitable[Any]]:
        seconds = metrics.CALL_SECONDS.labels(name)

        async def handler(_: Any, context: Any) -> Any:
            began, code, message = time.perf_counter(), "OK", ""
            self.open += 1
            try:
                if self.open > self._most:
                    raise Refusal(Reason.BUSY, "busy: too many calls are open. Try again shortly")
                return await rpc(context)
            except Refusal as refusal:
                status, word = refusal.code, refusal.word
                code, message = status.name, shortened(refusal.message)
            except BaseException as error:
                code, message = "UNKNOWN", " ".join(getattr(error, "__notes__", ()))
                if context.cancelled() or context.done() or _is_cancelling():
                    code = "CANCELLED"
                raise
            finally:
                self.open -= 1
                took = time.perf_counter() - began
                slack = (_TRANSIT_SECONDS + _ROUNDING * took) * (code == "CANCELLED")
                if _ends_within(context, slack):  # whatever we say, the caller will not hear it
                    code, message = "DEADLINE_EXCEEDED", ""
                seconds.observe(took)
                metrics.CALLS.labels(name, code).inc()
                level = logging.DEBUG if code == "OK" else logging.INFO
                log(level, "call", rpc=name, code=code, seconds=round(took, 4), message=message)
            return await context.abort(status, message, ((REASON, word),))

        return handler


def shortened(text: str) -> str:
    """Cut in the middle, since a caller's own words come first and the cause last."""
    kept = min(len(text), _LONGEST_STATUS) // 2
    short = text[: _LONGEST_STATUS + 1]
    while len(quote(short, " ", errors="replace")) > _LONGEST_STATUS:
        kept = kept * 3 // 4
        short = f"{text[:kept]} ... {text[-kept:]}"
    return short


def _ends_within(context: Any, seconds: float) -> bool:
    return (left := context.time_remaining()) is not None and bool(left <= seconds)


def _is_cancelling() -> bool:
    task = asyncio.current_task()
    return task is not None and task.cancelling() > 0
