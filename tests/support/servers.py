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


@dataclass
class Server:
    process: subprocess.Popen
    log: Path
    address: str = ""

    @property
    def port(self):
        return int(self.address.rpartition(":")[2])


@contextlib.contextmanager
def running_server(*flags, env=None, port=0):
    with tempfile.NamedTemporaryFile() as log:
        command = [*LOTFIT, "serve", "--port", str(port), *map(str, flags)]
        process = subprocess.Popen(command, stderr=log, env=os.environ | (env or {}))
        server = Server(process, Path(log.name))
        try:
            deadline = time.monotonic() + 300
            while not (ready := re.search(r"serving.*?(127\.0\.0\.1:\d+)", server.log.read_text())):
                assert process.poll() is None, server.log.read_text()
                assert time.monotonic() < deadline, "the server never became ready"
                time.sleep(0.05)
            server.address = ready[1]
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
