"""Bounds on the work that open calls hold, and so on memory and on waiting."""

import contextlib
from collections.abc import Iterator

from lotfit_service.server import metrics
from lotfit_service.server.refusals import Reason, Refusal


class Queue:
    """Only the event loop uses it, so it needs no lock."""

    def __init__(self, lane: str, limit: int) -> None:
        self.limit, self.held, self._lane = limit, 0, lane
        metrics.QUEUE_LIMIT.labels(lane).set(limit)
        metrics.QUEUE_WORK.labels(lane).set_function(lambda: self.held)

    @contextlib.contextmanager
    def holding(self, work: int) -> Iterator[None]:
        """An empty queue takes anything, so that "busy" always means that a retry can succeed."""
        if self.held and self.held + work > self.limit:
            raise Refusal(Reason.BUSY, f"busy: the {self._lane} queue is full. Try again shortly")
        self.held += work
        try:
            yield
        finally:
            self.held -= work
