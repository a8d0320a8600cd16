"""Structured logs on standard error. Users' text is always quoted."""

import json
import logging
import math
import os
import threading
import time
from collections import Counter
from datetime import UTC, datetime
from typing import Any

from common.config.schema import Log

_logger = logging.getLogger("qkd")
_THROTTLE_SECONDS = 60.0
_to_json = json.JSONEncoder(default=str).encode


class Logger:
    """Logs events that all carry the same fields."""

    def __init__(self, **fields: object) -> None:
        self._fields = fields
        self._lock = threading.Lock()
        self._quiet_until: dict[str, float] = {}
        self._suppressed: Counter[str] = Counter()

    def info(self, event: str, **fields: object) -> None:
        self._log(logging.INFO, event, fields)

    def warning(self, event: str, **fields: object) -> None:
        self._log(logging.WARNING, event, fields)

    def throttled_warning(self, event: str, **fields: object) -> None:
        """Log an event at most once a minute, with the number left out since its last line."""
        with self._lock:
            now = time.monotonic()
            if now < self._quiet_until.get(event, now):
                self._suppressed[event] += 1
                return
            self._quiet_until[event] = now + _THROTTLE_SECONDS
            if suppressed := self._suppressed.pop(event, 0):
                fields["suppressed"] = suppressed
        self.warning(event, **fields)

    def bug(self, event: str) -> None:
        _logger.exception(event, extra={"fields": self._fields})

    def _log(self, level: int, event: str, fields: dict[str, object]) -> None:
        if _logger.isEnabledFor(level):  # `_logger.log` would search the stack for its caller
            record = logging.LogRecord(_logger.name, level, "", 0, event, None, None)
            record.fields = self._fields | fields
            _logger.handle(record)


class _Formatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")
        level, event = record.levelname.lower(), record.getMessage()
        fields: dict[str, Any] = dict(getattr(record, "fields", {}))
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        if self._as_json:
            return _to_json({"time": when, "level": level, "event": event} | fields)
        pairs = [f"{name}={_quoted(value)}" for name, value in fields.items()]
        return " ".join([when, level, event, *pairs])


def _quoted(value: object) -> str:
    """Write a value as JSON. For a plain number, `repr` gives the same sooner."""
    is_plain = type(value) is int or (type(value) is float and math.isfinite(value))
    return repr(value) if is_plain else _to_json(value)


def configure_logging(config: Log) -> None:
    # gRPC's core would add a line of its own, in its own format, for each failed handshake.
    os.environ.setdefault("GRPC_VERBOSITY", "ERROR")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(config.format == "json"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.raiseExceptions = False  # a full disk must not add tracebacks to its own trouble
    _logger.setLevel(config.level.upper())
