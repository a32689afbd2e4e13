"""One JSON object a line on stderr, with secrets taken out."""

import json
import logging
from datetime import UTC, datetime

from underlay_service.settings import Settings

_logger = logging.getLogger("underlay")


def log(message: str, level: int = logging.INFO, *, trace: bool = False, **fields: object) -> None:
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
