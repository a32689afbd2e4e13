"""One JSON object a line on stderr, with secrets taken out."""

import json
import logging
import time
from datetime import UTC, datetime
from typing import Any

from underlay_service.settings import Settings

_logger = logging.getLogger("underlay")


def log(message: str, level: int = logging.INFO, *, trace: bool = False, **fields: object) -> None:
    """Writes one line, with `fields` as its keys. `trace` adds the current exception."""
    _logger.log(level, message, exc_info=trace, extra={"fields": fields})


class _JsonLines(logging.Formatter):
    def __init__(self, role: str, secrets: list[str]) -> None:
        super().__init__()
        self._role, self._secrets = role, sorted(secrets, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        fields = dict(getattr(record, "fields", {}))
        if "detail" in fields:
            fields["detail"] = self._redact(str(fields["detail"]))
        if record.exc_info:
            fields["exception"] = self._redact(self.formatException(record.exc_info))
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "role": self._role,
            "pid": record.process,
            "message": self._redact(record.getMessage()),
        }
        return json.dumps(line | fields, default=str)

    def _redact(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "[secret]")
        return text


def configure(role: str, settings: Settings) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_JsonLines(role, settings.secrets()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    _logger.setLevel(settings.log_level.upper())


class Throttled:
    """Logs at most so many lines a second, and then says how many it left out."""

    def __init__(self, lines_per_second: int) -> None:
        self._most, self._second, self._count, self._left_out = lines_per_second, 0, 0, 0

    def __call__(self, message: str, level: int = logging.INFO, **fields: Any) -> None:
        if (second := int(time.monotonic())) != self._second:
            self._second, self._count = second, 0
        self._count += 1
        if self._count > self._most:
            self._left_out += 1
            return
        left_out, self._left_out = self._left_out, 0
        fields |= {"left_out_before": left_out} if left_out else {}
        log(message, level, **fields)
