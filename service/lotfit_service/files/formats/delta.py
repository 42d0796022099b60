"""Delta tables, which keep replaced files beside the live ones. Only their log tells them apart."""

import contextlib
import json
import re
from functools import cache, lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

_LOG = "_delta_log"
Partitions = dict[str, str | None]


def without_replaced(files: list[str]) -> list[str]:
    """These files, but for those that lie in a Delta table and are no longer part of it."""
    live_in, table_of = cache(_live_files), cache(_table_of)
    tables = [table_of(Path(file).absolute().parent) for file in files]
    pairs = zip(files, tables, strict=True)
    return [file for file, at in pairs if at is None or Path(file).resolve() in live_in(at)]


def partitions(file: str) -> Partitions:
    """The columns that a file has only in its table's log. Its folder need not name them."""
    if (table := _table_of(Path(file).absolute().parent)) is None:
        return {}
    with contextlib.suppress(ValueError):  # a file that is named alone is read all the same
        return _lately_live(table, (table / _LOG).stat().st_mtime_ns).get(Path(file).resolve(), {})
    return {}


def _table_of(folder: Path) -> Path | None:
    return next((each for each in (folder, *folder.parents) if (each / _LOG).is_dir()), None)


@lru_cache(maxsize=1)
def _lately_live(table: Path, changed_at: int) -> dict[Path, Partitions]:
    """What `_live_files` gives, without reading the log again for each of the table's files."""
    return _live_files(table)


def _live_files(table: Path) -> dict[Path, Partitions]:
    """The table's files, each with the values of its partition."""
    live: dict[str, Any] = {}
    try:
        for action in _actions(table / _LOG):
            if removed := action.get("remove"):
                live.pop(removed["path"], None)
            if added := action.get("add"):
                live[added["path"]] = added
            if action.get("sidecar") or "columnMapping.mode" in str(action.get("metaData")):
                raise ValueError("it has mapped columns or checkpoints in sidecars")
        if any(added.get("deletionVector") for added in live.values()):
            raise ValueError("some rows are deleted by deletion vectors")
        found = {(table / unquote(path)).resolve(): _values(each) for path, each in live.items()}
        if not all(path.is_file() for path in found):
            raise ValueError("some of its files are missing")
    except (ValueError, KeyError, pl.exceptions.PolarsError) as error:
        text = f"cannot read the Delta table {table}: {error}. Export it as plain Parquet"
        raise ValueError(text) from None
    return found


def _values(added: dict[str, Any]) -> Partitions:
    """An added file's partition. A checkpoint may hold it as a list of pairs."""
    values = added.get("partitionValues") or {}
    return values if isinstance(values, dict) else {each["key"]: each["value"] for each in values}


def _actions(log: Path) -> list[dict[str, Any]]:
    """Those of the last checkpoint, if there is one, and of the commits since."""
    named = [
        (int(m[1]), path)
        for path in sorted(log.iterdir())
        if (m := re.match(r"(\d{20})\.", path.name))
    ]
    checkpoints = [
        (version, path) for version, path in named if path.match("*.checkpoint*.parquet")
    ]
    last = max((version for version, _ in checkpoints), default=-1)
    commits = {v: path for v, path in named if v > last and path.name == f"{v:020}.json"}
    if list(commits) != list(range(last + 1, last + 1 + len(commits))):
        raise ValueError("its log has gaps")
    actions = [
        row for v, path in checkpoints if v == last for row in pl.read_parquet(path).to_dicts()
    ]
    for path in commits.values():
        # Within a commit the order means nothing, and a file may be removed to be added again.
        own = map(json.loads, filter(str.strip, path.read_text("utf-8").split("\n")))
        actions += sorted(own, key=lambda action: "add" in action)
    return actions
