"""Structured logs on standard error. Users' text is always quoted."""

import json
import logging
from datetime import UTC, datetime
from typing import Any

from common.config.schema import Log

_logger = logging.getLogger("qkd")


class Logger:
    """Logs events that all carry the same fields."""

    def __init__(self, **fields: object) -> None:
        self._fields = fields

    def info(self, event: str, **fields: object) -> None:
        self._log(logging.INFO, event, fields)

    def warning(self, event: str, **fields: object) -> None:
        self._log(logging.WARNING, event, fields)

    def bug(self, event: str) -> None:
        _logger.exception(event, extra={"fields": self._fields})

    def _log(self, level: int, event: str, fields: dict[str, object]) -> None:
        _logger.log(level, event, extra={"fields": self._fields | fields})


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        fields: dict[str, Any] = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return json.dumps({"time": time, "level": level, "event": event} | fields, default=str)
        pairs = (f"{name}={json.dumps(value, default=str)}" for name, value in fields.items())
        return " ".join([time, level, event, *pairs])


def configure_logging(config: Log) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.raiseExceptions = False  # a full disk must not add tracebacks to its own trouble
    _logger.setLevel(config.level.upper())
