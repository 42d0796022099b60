"""Threads that drive the devices.

Small, bulk and long pieces have lanes of their own, so that each waits only for its like. A long
one is work that cannot be cut, such as a large fleet's `Pool`. A free worker of the small lane
fits, in one go, all the waiting pieces that have the same options: under load calls share launches,
and an idle server adds no delay.

No worker of those lanes ever waits for a compiler. A piece that needs a new kernel starts again in
a lane for compiling, and so holds up nothing whose kernels exist. A small piece that proves slow,
or whose kernel must be read from disk, starts again in a side lane.
"""

import contextlib
import logging
import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, InvalidStateError
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

from lotfit import Fits, Lots
from lotfit.data.cost import SMALL_JOB_ROWS
from lotfit.declarations.options import Options
from lotfit.hosting import (
    Builder,
    ChildCompiler,
    CompilerFailed,
    Device,
    Interrupted,
    Launch,
    Supervisor,
    fit_here,
    interrupted_when,
    join,
    names_in,
    seats,
    select,
    self_check,
    table_in,
    usable_cores,
)
from lotfit_service.server import metrics
from lotfit_service.server.logs import log
from lotfit_service.server.refusals import Reason, Refusal

SMALL_WORK = SMALL_JOB_ROWS // 2
SMALL_CALL = 200_000  # about what a plain lot takes in all, so at most twice its time
_BRIEF_WORK = 1 << 10  # takes no longer than waking a worker and being woken by it
_LONG_WORK = 1 << 25
_MOST_SMALL_LAUNCHES, _COSTLY_LAUNCH = 150, 10  # a costly one counts as so many
_MOST_COMPILERS = 2  # each is a process of several hundred MiB

Fitter = Callable[[Device, Lots, Options], Any]


@dataclass(eq=False)
class Piece:
    """Cancel `answer` to drop the work, even while it runs."""

    lots: Lots
    options: Options
    work: int
    finish: Callable[[Any], Any]  # turns the fits into the answer, on the worker
    fitter: Fitter | None = None  # for work that cannot share a launch; the default is `fit`
    answer: Future[Any] = field(default_factory=Future)


class _Detour(Exception):
    """These pieces should start again in another lane."""

    def __init__(self, lane: "_Lane") -> None:
        self.lane = lane


class _Lane:
    """`compiling` takes its pieces that need a new kernel, and `side` those that are too slow."""

    def __init__(
        self, name: str, compiling: "_Lane | None" = None, side: "_Lane | None" = None
    ) -> None:
        self.name, self.compiling, self.side = name, compiling, side
        self._waiting: deque[Piece] = deque()
        self._changed = threading.Condition()

    def put(self, piece: Piece) -> None:
        with self._changed:
            self._waiting.append(piece)
            self._changed.notify()
        if self.name != "small":  # a cancelled piece must not keep its rows while the lane is slow
            piece.answer.add_done_callback(
                lambda done: self._drop(piece) if done.cancelled() else None
            )

    def take(self) -> list[Piece]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting)
            taken = [first := self._waiting.popleft()]
            room = SMALL_WORK - first.work
            if self.name == "small" and first.fitter is None:
                for _ in range(len(self._waiting)):
                    piece = self._waiting.popleft()
                    alike = piece.fitter is None and piece.options == first.options
                    shares = alike and piece.work <= room
                    (taken if shares else self._waiting).append(piece)
                    room -= piece.work * shares
            return taken

    def _drop(self, piece: Piece) -> None:
        with self._changed, contextlib.suppress(ValueError):
            self._waiting.remove(piece)


class Counting(Supervisor):
    """Keeps the metrics of launches, and has kernels built by this builder, if any."""

    def __init__(self, builder: Builder | None = None) -> None:
        self._builder = builder

    def before_loading(self) -> None:
        metrics.COMPILES.inc()

    def builder(self) -> Builder | None:
        return self._builder

    def launching(self, launch: Launch) -> contextlib.AbstractContextManager[None]:
        metrics.LAUNCHES.inc()
        if launch.rows:
            metrics.ROWS.inc(launch.rows)
            metrics.PADDING.inc(launch.padding)
        return contextlib.nullcontext()


class _InLane(Counting):
    """Watches one go at some pieces: sends them to the right lane, and times their launches."""

    def __init__(self, lane: _Lane, builder: Builder, launched: dict[int, float]) -> None:
        super().__init__(builder)
        self._lane, self._launched, self._launches = lane, launched, 0

    def before_loading(self) -> None:
        if self._lane.side:
            raise _Detour(self._lane.side)
        super().before_loading()

    def builder(self) -> Builder | None:
        if self._lane.compiling:
            raise _Detour(self._lane.compiling)
        return super().builder()

    def launching(self, launch: Launch) -> contextlib.AbstractContextManager[None]:
        self._launches += _COSTLY_LAUNCH if launch.is_costly else 1
        if self._lane.side and self._launches > _MOST_SMALL_LAUNCHES:
            raise _Detour(self._lane.side)
        super().launching(launch)
        return self.waiting_for_device()

    @contextlib.contextmanager
    def waiting_for_device(self) -> Iterator[None]:
        thread = threading.get_ident()
        self._launched[thread] = time.monotonic()
        try:
            yield
        finally:
            del self._launched[thread]


class Scheduler:
    def __init__(
        self,
        devices: Sequence[Device],
        fitter: Fitter = fit_here,
        check: Callable[[Device], None] = self_check,
    ) -> None:
        self.devices, self._fitter, self._check = devices, fitter, check
        self.failure: str | None = None
        self._cannot_hang = fitter is fit_here and devices[0].jax_device.platform == "cpu"
        self.bulk_workers = len(seats(devices))
        self.build: Builder = ChildCompiler(min(usable_cores(), _MOST_COMPILERS)).build
        compiling = [_Lane("compiling") for _ in range(3)]
        side = _Lane("side", compiling[0])
        self._small = _Lane("small", compiling[0], side)
        self._bulk, self._long = _Lane("bulk", compiling[1]), _Lane("long", compiling[2])
        self._open: set[Future[Any]] = set()
        self._launched: dict[int, float] = {}  # when each launch in hand began, by its thread
        crews = [(self._small, devices), (self._bulk, seats(devices)), (self._long, seats(devices))]
        crews += [(lane, [*devices] * 2) for lane in (side, *compiling)]
        for lane, places in crews:
            for device in places:
                # Daemons, so that a hung device cannot keep the process from ending.
                threading.Thread(target=self._work, args=(lane, device), daemon=True).start()

    def submit(self, piece: Piece, small: bool, alone: bool = False) -> Future[Any]:
        """`alone` says that no other call is open. A plain lot is then fitted on the spot."""
        answer = piece.answer
        self._open.add(answer)
        answer.add_done_callback(self._open.discard)
        lane = self._small if small else self._long if piece.work > _LONG_WORK else self._bulk
        is_brief = piece.work <= _BRIEF_WORK and piece.options.has_default_columns
        if small and alone and is_brief and self._cannot_hang:
            self._run(lane, self.devices[0], [piece])
        else:
            lane.put(piece)
        if self.failure:
            self.fail(self.failure)
        return answer

    def fail(self, why: str) -> None:
        """Give up on the devices: end every open piece, and all later ones."""
        self.failure = why
        for answer in list(self._open):
            _settle(answer.set_exception, Refusal(Reason.NOT_SERVING, why))

    def watch(self, timeout: float) -> None:
        """Call this now and then, to turn a hung device into a failed one.

        Only launches and uploads are timed. Work on the host, or a compile, is no hang.
        """
        if any(time.monotonic() - began > timeout for began in list(self._launched.values())):
            self.fail(f"the device has not answered for {timeout:g} s")

    def _work(self, lane: _Lane, device: Device) -> None:
        if lane is not self._small:
            give_way()
        while True:
            self._run(lane, device, lane.take())

    def _run(self, lane: _Lane, device: Device, pieces: list[Piece]) -> None:
        if not (pieces := [piece for piece in pieces if not piece.answer.done()]):
            return
        supervisor = _InLane(lane, self.build, self._launched)
        try:
            with interrupted_when(lambda: all(piece.answer.done() for piece in pieces)):
                self._fit(replace(device, supervisor=supervisor), pieces)
        except Interrupted:
            pass
        except Exception as error:
            if len(pieces) > 1:  # only one of them may be at fault
                for piece in pieces:
                    self._run(lane, device, [piece])
            elif not isinstance(error, _Detour):
                self._examine(device, pieces[0], error)
            elif not pieces[0].answer.done():
                error.lane.put(pieces[0])

    def _fit(self, device: Device, pieces: list[Piece]) -> None:
        first = pieces[0]
        if len(pieces) == 1:
            parts = [(first.fitter or self._fitter)(device, first.lots, first.options)]
        else:
            fits: Fits = self._fitter(device, join([p.lots for p in pieces]), first.options)
            ends = pairwise(accumulate((len(piece.lots) for piece in pieces), initial=0))
            tables = (table_in(select(fits, slice(*each))) for each in ends)
            parts = [
                Fits(*table._replace(names=names_in(piece.lots)))
                for piece, table in zip(pieces, tables, strict=True)
            ]
        for piece, part in zip(pieces, parts, strict=True):
            if isinstance(part, Fits):
                metrics.count_lots(part)
            _settle(piece.answer.set_result, piece.finish(part))

    def _examine(self, device: Device, piece: Piece, error: Exception) -> None:
        """A fault in one fit ends that call. If the self-check now fails too, it is the device."""
        log(logging.ERROR, "a fit failed", error)
        supervisor = _InLane(_Lane("self-check"), self.build, self._launched)
        try:
            with contextlib.suppress(CompilerFailed):
                self._check(replace(device, supervisor=supervisor))
        except Exception as again:
            self.fail(f"the device has failed: {again!s:.300}")
        _settle(
            piece.answer.set_exception, Refusal(Reason.FAULT, f"the fit failed: {error!r:.300}")
        )


def give_way(niceness: int = 5) -> None:
    """Lower this thread's priority, where that leaves the other threads' alone."""
    if sys.platform == "linux":
        with contextlib.suppress(OSError):
            os.nice(niceness)


def _settle(method: Callable[[Any], None], outcome: Any) -> None:
    with contextlib.suppress(InvalidStateError):  # the caller may just have gone
        method(outcome)
