"""Bearer tokens, which no message may ever quote."""

import re
from pathlib import Path


def check_token(token: str) -> str:
    if not re.fullmatch(r"[!-~]+", token):
        raise ValueError("a token must be printable ASCII, without spaces")
    return token


def read_tokens(path: str | Path) -> list[str]:
    """One to a line. Blank lines, and lines that start with #, are skipped."""
    lines = map(str.strip, Path(path).read_text("utf-8-sig", "replace").splitlines())
    if not (tokens := [check_token(line) for line in lines if line and line[0] != "#"]):
        raise ValueError(f"{path} holds no token")
    return tokens
