"""Reach a Dask scheduler, and wait for its results without ever waiting for good."""

import contextlib
import re
import time
from collections.abc import Iterator, Sequence
from typing import Any

import distributed

from lotfit_service.errors import ServerError

CONNECT_SECONDS = 5.0
# A scheduler is silent while it takes in a large graph.
ANSWER_SECONDS = 60.0
# Long enough for a nanny to restart the only worker.
WORKER_SECONDS = 15.0

_ADDRESS = re.compile(r"((tcp|tls)://)?(\[[0-9a-fA-F:]+\]|[\w.-]+):(?P<port>\d{1,5})")


class Refused(ValueError):
    """Raised on a worker when the caller's input is at fault, and not the cluster."""


@contextlib.contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client. Whatever fails in the block, other than the input, is a ServerError."""
    # Given no address, Dask would start a cluster of its own.
    if not (match := _ADDRESS.fullmatch(address)) or not 0 < int(match["port"]) < 2**16:
        raise ValueError(f"--cluster must be HOST:PORT or tls://HOST:PORT; got {address!r}")
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise ServerError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    try:
        yield client
    except Refused:
        raise
    except Exception as error:
        raise ServerError(f"the cluster at {address} failed: {_explain(error)}") from error
    finally:
        with contextlib.suppress(Exception):  # a lost scheduler cannot say goodbye
            client.close(timeout=CONNECT_SECONDS)


def threads(client: Any) -> int:
    """The threads of all workers, after a short wait if there are none."""
    deadline = time.monotonic() + WORKER_SECONDS
    while True:
        if client.status != "running":
            raise ConnectionError("the connection to its scheduler was lost")
        if count := sum(client.nthreads(callback_timeout=ANSWER_SECONDS).values()):
            return int(count)
        if time.monotonic() > deadline:
            raise ConnectionError(f"it has had no workers for {WORKER_SECONDS:g} s")
        time.sleep(0.2)


def results(client: Any, futures: Sequence[Any]) -> Iterator[Any]:
    """Each future's result, as soon as it is ready."""
    waiting = list(futures)
    while waiting:
        threads(client)  # Dask itself would wait for new workers for ever
        for future in [future for future in waiting if future.done()]:
            # A finished result may have died with its worker. It is then computed again.
            try:
                result = client.sync(_fetch, client, future, callback_timeout=ANSWER_SECONDS)
            except TimeoutError:
                if future.status == "error":
                    raise
                break
            waiting.remove(future)
            future.release()
            yield result
        if waiting:
            time.sleep(0.1)


async def _fetch(client: Any, future: Any) -> Any:
    return await client.gather(future, asynchronous=True)


def _explain(error: BaseException) -> str:
    if isinstance(error, ImportError):
        return f"{error}. Install the same lotfit[dask] on its scheduler and workers"
    if isinstance(error, TimeoutError) and not str(error):
        return f"no answer for {ANSWER_SECONDS:g} s"
    return str(error) or type(error).__name__
