"""Compiled programs on disk.

JAX's own disk cache is switched on through settings of the whole process, which are the caller's,
and it still traces a kernel before it can look it up. This one stores the finished executable.
"""

import functools
import hashlib
import os
import pickle
import platform
import re
import sys
import tempfile
import zlib
from pathlib import Path
from typing import Any

import jax
import jaxlib.version
from jax.experimental import serialize_executable

from lotfit.runtime.program import Program

MOST_STORED = 2048
CPU_INFO = Path("/proc/cpuinfo")


def cache_folder() -> Path | None:
    """LOTFIT_CACHE_DIR (empty for no cache), else `lotfit` in the user's cache folder."""
    if (chosen := os.environ.get("LOTFIT_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lotfit"
    except RuntimeError:  # a user without a home
        return None


def path_of(program: Program, device: Any) -> Path | None:
    if (folder := cache_folder()) is None or _SOURCE is None:
        return None
    name = f"{program.kernel.__module__}.{program.kernel.__qualname__}"
    target = (device.id, device.device_kind, device.client.platform_version)
    key = repr((_build(), os.environ.get("XLA_FLAGS"), target, name, program[1:]))
    return folder / f"{hashlib.sha256(key.encode()).hexdigest()[:40]}.kernel"


@functools.cache
def _build() -> str:
    """What else the machine code depends on: our source, the compiler and the processor."""
    versions = (jax.__version__, jaxlib.version.__version__, sys.version, platform.machine())
    return repr((_SOURCE, versions, processor()))


def processor() -> list[str]:
    """A home folder may be shared between machines with different instructions."""
    try:
        text = CPU_INFO.read_text()
    except OSError:
        text = ""
    listed = re.findall(r"^(?:flags|Features|isa)\s*:(.*)", text, re.M)
    # Where the system does not list them all, no other machine may use these programs.
    return sorted(set(" ".join(set(listed)).split())) or [platform.node(), platform.processor()]


def source_digest(package: Path) -> str | None:
    """Of the whole package, so that no kernel can drop out of the key by being moved."""
    sources = [source.read_bytes() for source in sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest() if sources else None  # as in a zip file


# Read along with the kernels themselves, since an upgrade may replace the files while we run.
_SOURCE = source_digest(Path(__file__).parents[1])


def serialise(executable: Any) -> bytes:
    """zlib's checksum catches damage."""
    return zlib.compress(pickle.dumps(serialize_executable.serialize(executable)), level=1)


def deserialise(data: bytes, device: Any) -> Any:
    code, inputs, outputs = pickle.loads(zlib.decompress(data))
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend=device.client, execution_devices=[device]
    )


def load(path: Path | None, device: Any) -> Any:
    if path is None:
        raise FileNotFoundError("the cache is off")
    with path.open("rb") as file:
        # The file is code that we are about to run, so nobody else may have written it.
        about = os.fstat(file.fileno())
        if os.name == "posix" and (about.st_uid not in (os.getuid(), 0) or about.st_mode & 0o022):
            raise PermissionError(path)
        return deserialise(file.read(), device)


def save(path: Path, data: bytes) -> None:
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=".kernel", delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    stored = list(path.parent.glob("*.kernel"))
    if len(stored) > MOST_STORED:
        for old in sorted(stored, key=os.path.getmtime)[: MOST_STORED // 4]:
            old.unlink(missing_ok=True)
