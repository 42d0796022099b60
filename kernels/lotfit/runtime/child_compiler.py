"""Build programs in child processes, for a server.

XLA's compiler cannot be interrupted, tracing holds the GIL, and a fault in either can abort the
process. In a child, none of that reaches the other callers.

A build that nobody waits for any more is given up as soon as another needs its process. Until then
it goes on, or a caller whose deadline is shorter than the build would never get its kernel.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import tempfile
import threading
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import IO, Any

import jax

from lotfit.runtime import compiler, store
from lotfit.runtime.interruptions import Interrupted, checkpoint
from lotfit.runtime.program import Nesting, Program
from lotfit.runtime.store import Built

_POLL_SECONDS = 0.02
_IDLE_SECONDS = 20.0  # after so long without work a child ends, and gives its memory back
_LAST_WORDS = 300  # characters of a failed child's output that go into the error
_MOST_UNCLAIMED = 16  # finished builds that are kept for a caller who may come back
_NICENESS = 10
_COMMAND = "from lotfit.runtime.child_compiler import serve_parent; serve_parent()"

_Key = tuple[Program, Any]  # with JAX's device
_Answer = tuple[bytes, Nesting, bool]  # a `Built`, with its executable serialised


class CompilerFailed(RuntimeError):
    """A child could not start, or ended without an answer. That says nothing of the device."""


@dataclass
class _Build:
    key: _Key
    reuse: bool
    waiting: int = 0  # the threads that want it
    answer: Future[_Answer] = field(default_factory=Future)


class ChildCompiler:
    """A few child processes, which start when they are first needed."""

    def __init__(self, processes: int) -> None:
        self._changed = threading.Condition()
        self._builds: dict[_Key, _Build] = {}  # the unstarted, running and unclaimed
        self._unstarted: list[_Build] = []
        self._idle = 0  # the tenders that wait for a build
        for _ in range(processes):
            threading.Thread(target=self._tend, daemon=True).start()

    def build(self, program: Program, device: Any, reuse: bool = True) -> Built:
        """The same as `compiler.build`, but the wait can be interrupted."""
        key = program, device
        with self._changed:
            if (build := self._builds.get(key)) is None:
                build = self._builds[key] = _Build(key, reuse)
                self._unstarted.append(build)
                self._changed.notify()
            build.waiting += 1
        try:
            while not wait([build.answer], _POLL_SECONDS).done:
                checkpoint()
        finally:
            self._leave(build)
        code, nesting, is_new = build.answer.result()
        return Built(store.deserialise(code, device), nesting, is_new)

    def _leave(self, build: _Build) -> None:
        with self._changed:
            build.waiting -= 1
            if not build.waiting and build in self._unstarted:
                self._unstarted.remove(build)
                self._forget(build)
            elif build.answer.done():
                self._forget(build)

    def _forget(self, build: _Build) -> None:
        if self._builds.get(build.key) is build:
            del self._builds[build.key]

    def _tend(self) -> None:
        """Run one child, and replace it whenever it has ended."""
        child: _Child | None = None
        while True:
            build = self._next_build(_IDLE_SECONDS if child else None)
            if build is not None:
                try:
                    if child is not None and child.has_ended():  # as for lack of memory
                        child.end()
                        child = None
                    child = child or _Child()
                    build.answer.set_result(self._run(child, build))
                    continue
                except Exception as error:
                    with self._changed:
                        self._forget(build)
                    build.answer.set_exception(CompilerFailed(str(error)))
            if child is not None:
                child.end()
            child = None

    def _next_build(self, timeout: float | None) -> _Build | None:
        with self._changed:
            finished = [each for each in self._builds.values() if each.answer.done()]
            for build in finished[:-_MOST_UNCLAIMED]:
                self._forget(build)
            self._idle += 1
            self._changed.wait_for(lambda: self._unstarted, timeout)
            self._idle -= 1
            return self._unstarted.pop(0) if self._unstarted else None

    def _run(self, child: "_Child", build: _Build) -> _Answer:
        answer = child.ask(*build.key, build.reuse)
        while not wait([answer], _POLL_SECONDS).done:
            with self._changed:
                if not build.waiting and len(self._unstarted) > self._idle:
                    self._forget(build)  # at once, so that nobody begins to wait for it
                    raise Interrupted
        return answer.result()


class _Child:
    """One process, which is sent pickled requests and answers each in turn."""

    def __init__(self) -> None:
        self._output = tempfile.TemporaryFile()  # noqa: SIM115  (`end` closes it)
        self._pipes = ThreadPoolExecutor(1)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _COMMAND],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._output,
            env=os.environ
            | {
                "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
                "XLA_PYTHON_CLIENT_PREALLOCATE": "false",  # the parent needs the GPU's memory
                "JAX_ENABLE_COMPILATION_CACHE": "false",  # what comes from there cannot be sent
            },
        )

    def ask(self, program: Program, device: Any, reuse: bool) -> Future[_Answer]:
        request = store.SOURCE, pickle.dumps(program), device.platform, device.id, reuse
        return self._pipes.submit(self._exchange, request)

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def end(self) -> None:
        self._process.kill()
        self._process.wait()
        self._pipes.shutdown()
        for file in (self._process.stdin, self._process.stdout, self._output):
            with contextlib.suppress(OSError):
                assert file is not None
                file.close()

    def _exchange(self, request: tuple[Any, ...]) -> Any:
        assert self._process.stdin is not None and self._process.stdout is not None  # noqa: PT018
        try:
            _send(request, self._process.stdin)
            return pickle.load(self._process.stdout)
        except (OSError, EOFError, pickle.UnpicklingError):
            self._process.kill()
            status = self._process.wait()
            self._output.seek(0)
            said = self._output.read().decode(errors="replace").strip()[-_LAST_WORDS:]
            raise RuntimeError(f"the compiler's process ended with {status}: {said}") from None


def serve_parent() -> None:
    """Be the child: build each program that is asked for. Any error ends the process."""
    for stop in (signal.SIGINT, signal.SIGTERM):  # sent to the whole group, they are the parent's
        signal.signal(stop, signal.SIG_IGN)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())  # so that no stray print spoils an answer
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threading.Thread(target=_listen, args=(requests,), daemon=True).start()
    while True:
        source, program, platform, number, reuse = requests.get()
        if source != store.SOURCE:
            sys.exit("lotfit's files have changed since the server started. Restart it")
        (device,) = (each for each in jax.local_devices(backend=platform) if each.id == number)
        built = compiler.build(pickle.loads(program), device, reuse)
        _send((store.serialise(built.executable), built.nesting, built.is_new), answers)


def _listen(requests: queue.SimpleQueue[Any]) -> None:
    """Pass requests on until the parent has gone, and then end, even in the middle of a build."""
    try:
        with os.fdopen(os.dup(sys.stdin.fileno()), "rb") as pipe:
            while True:
                requests.put(pickle.load(pipe))
    finally:
        os._exit(0)


def _send(message: tuple[Any, ...], pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe)
    pipe.flush()
