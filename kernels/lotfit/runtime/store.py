"""Compiled programs on disk, in two kinds of file.

- *Code* is a finished executable, named after its lowered code, compiler options and target.
- An *entry* is named after a program and our source. It says which code that program lowered to,
  and so saves tracing it. Any edit of the code leaves the entries behind, but not the executables.

JAX's own disk cache is switched on through settings of the whole process, which are the caller's,
and it always traces a kernel before it can look it up.
"""

import contextlib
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
from typing import Any, NamedTuple

import jax
import jaxlib.version
import numpy as np
from jax.experimental import serialize_executable

from lotfit.runtime import settings
from lotfit.runtime.program import Nesting, Program

MOST_STORED = 4096  # of each kind of file
CPU_INFO = Path("/proc/cpuinfo")
_CODE, _ENTRY = ".kernel", ".entry"
# A docstring or a comment; or else a text, which is matched so that no mark within it is.
_PROSE_OR_TEXT = re.compile(
    rb'(?s)"{3}.*?"{3}|#[^\n]*|(?P<text>"(?:\\.|[^"\\])*"|' rb"'(?:\\.|[^'\\])*')"
)


class Built(NamedTuple):
    """A program that is ready to launch."""

    executable: Any
    nesting: Nesting
    is_new: bool  # whether it was just compiled, so that compiling it again could not help


def cache_folder() -> Path | None:
    """LOTFIT_CACHE_DIR (empty for no cache), else `lotfit` in the user's cache folder."""
    if (chosen := os.environ.get("LOTFIT_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lotfit"
    except RuntimeError:  # a user without a home
        return None


def find(program: Program, device: Any) -> Built | None:
    """The stored program, if that can be had without tracing it."""
    try:
        name, nesting = pickle.loads(zlib.decompress(_read(_name_of_entry(program, device))))
    except Exception:  # a file that is missing, damaged or foreign only means building again
        return None
    executable = load_code(name, device)
    return None if executable is None else Built(executable, nesting, is_new=False)


def save_entry(program: Program, device: Any, code: str, nesting: Nesting) -> None:
    """Record that the program lowers to the code of this name, if that can be done."""
    with contextlib.suppress(Exception):
        _write(_name_of_entry(program, device), zlib.compress(pickle.dumps((code, nesting))))


def name_of_code(lowered: str, options: dict[str, Any], device: Any) -> str:
    """The name of the file for this lowered code, once compiled with these options."""
    return _digest(lowered, options, settings.of_compiler(), _target(device)) + _CODE


def load_code(name: str, device: Any) -> Any:
    """The executable of this name; None if it is missing, damaged or foreign."""
    try:
        return deserialise(_read(name), device)
    except Exception:
        return None


def save_code(name: str, data: bytes) -> None:
    _write(name, data)


def serialise(executable: Any) -> bytes:
    """The executable as bytes, with zlib's checksum to catch damage."""
    return zlib.compress(pickle.dumps(serialize_executable.serialize(executable)), level=1)


def deserialise(data: bytes, device: Any) -> Any:
    code, inputs, outputs = pickle.loads(zlib.decompress(data))
    return serialize_executable.deserialize_and_load(
        code, inputs, outputs, backend=device.client, execution_devices=[device]
    )


def source_digest(package: Path) -> str | None:
    """A digest of the whole package's code, so that no kernel can drop out of it by being moved."""
    sources = [source.read_bytes() for source in sorted(package.rglob("*.py"))]
    code = b"\0".join(map(without_prose, sources))
    return hashlib.sha256(code).hexdigest() if sources else None  # as in a zip file


def without_prose(source: bytes) -> bytes:
    """Source without its comments, docstrings and blank lines. Parsing takes 30 times as long."""
    lines = _PROSE_OR_TEXT.sub(lambda found: found["text"] or b"", source).splitlines()
    return b"\n".join(filter(None, map(bytes.rstrip, lines)))


# Read along with the kernels themselves, since an upgrade may replace the files while we run.
SOURCE = source_digest(Path(__file__).parents[1])


def processor() -> list[str]:
    """This processor's instructions. A home folder may be shared between different machines."""
    try:
        text = CPU_INFO.read_text()
    except OSError:
        text = ""
    listed = re.findall(r"^(?:flags|Features|isa)\s*:(.*)", text, re.M)
    # Where the system does not list them all, no other machine may use these programs.
    return sorted(set(" ".join(set(listed)).split())) or [platform.node(), platform.processor()]


def _name_of_entry(program: Program, device: Any) -> str:
    if SOURCE is None:
        raise FileNotFoundError("without the source, nothing says whether a kernel has changed")
    kernel = f"{program.kernel.__module__}.{program.kernel.__qualname__}"
    tracing = SOURCE, np.__version__, settings.of_lowering()  # NumPy computes some constants
    return _digest(kernel, program[1:], tracing, _target(device)) + _ENTRY


def _target(device: Any) -> tuple[Any, ...]:
    """What machine code depends on, besides its own text and options."""
    hardware = device.id, device.device_kind, device.client.platform_version
    return _toolchain(), os.environ.get("XLA_FLAGS"), hardware


@functools.cache
def _toolchain() -> tuple[Any, ...]:
    return jax.__version__, jaxlib.version.__version__, sys.version, platform.machine(), processor()


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:40]


def _path(name: str) -> Path:
    if (folder := cache_folder()) is None:
        raise FileNotFoundError("the cache is off")
    return folder / name


def _read(name: str) -> bytes:
    with (path := _path(name)).open("rb") as file:
        # The file is code that we are about to run, so nobody else may have written it.
        about = os.fstat(file.fileno())
        if os.name == "posix" and (about.st_uid not in (os.getuid(), 0) or about.st_mode & 0o022):
            raise PermissionError(path)
        with contextlib.suppress(OSError):  # the folder may be read-only
            os.utime(path)  # so that a file in use is among the last to be cleared away
        return file.read()


def _write(name: str, data: bytes) -> None:
    path = _path(name)
    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, suffix=path.suffix, delete=False) as file:
        file.write(data)
    os.replace(file.name, path)
    stored = list(path.parent.glob(f"*{path.suffix}"))
    if len(stored) > MOST_STORED:
        for old in sorted(stored, key=os.path.getmtime)[: MOST_STORED // 4]:
            old.unlink(missing_ok=True)
