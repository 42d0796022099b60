"""A real `lotfit serve` on a free loopback port."""

import contextlib
import os
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

LOTFIT = [sys.executable, "-m", "lotfit_service"]
# Without the minutes of compiling that follow in the background once a server is ready.
HALF_WARM = [
    sys.executable,
    "-c",
    "from lotfit_service import cli; from lotfit_service.server import lifecycle; "
    "lifecycle.warm_further = lambda *_: None; cli.main()",
]


@dataclass
class Server:
    process: subprocess.Popen
    log: Path
    address: str = ""

    @property
    def port(self):
        return int(self.address.rpartition(":")[2])

    def wait_for(self, pattern):
        deadline = time.monotonic() + 300
        while not (found := re.search(pattern, self.log.read_text())):
            assert self.process.poll() is None, self.log.read_text()
            assert time.monotonic() < deadline, f"the server never logged {pattern}"
            time.sleep(0.05)
        return found


@contextlib.contextmanager
def running_server(*flags, env=None, port=0, program=LOTFIT):
    with tempfile.NamedTemporaryFile() as log:
        command = [*program, "serve", "--port", str(port), *map(str, flags)]
        process = subprocess.Popen(command, stderr=log, env=os.environ | (env or {}))
        server = Server(process, Path(log.name))
        try:
            server.address = server.wait_for(r"serving.*?(127\.0\.0\.1:\d+)")[1]
            yield server
        finally:
            process.kill()
            process.wait()


def run(*arguments, **keywords):
    """The command, as a user runs it."""
    command = [*LOTFIT, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **keywords)


def python(code, **env):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def decoded(request):
    """As a server with the default limits reads it."""
    from lotfit_service.server.batches import decode
    from lotfit_service.server.settings import Settings

    return decode(request.SerializeToString(), type(request), Settings())
