"""Logs as one JSON object a line. JSON escapes line ends, so no caller's text can forge a line."""

import json
import logging
from datetime import UTC, datetime

_logger = logging.getLogger("lotfit_service.server")


class _AsJson(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        entry = {"time": time, "level": record.levelname.lower(), "event": record.getMessage()}
        if record.exc_info:
            entry["traceback"] = self.formatException(record.exc_info)
        return json.dumps(entry | getattr(record, "fields", {}), default=str)


def configure(level: str) -> None:
    """For the whole process, so that other libraries' warnings take the same form."""
    handler = logging.StreamHandler()
    handler.setFormatter(_AsJson())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _logger.setLevel(level.upper())


def log(level: int, event: str, error: BaseException | None = None, /, **fields: object) -> None:
    _logger.log(level, event, exc_info=error, extra={"fields": fields})
