"""Sets up a daemon's log on standard error: as text for people, or as one JSON object to a line."""

import json
import logging
from enum import StrEnum

from bspcore.times import to_iso

_OUR_PACKAGES = ("flexbsp", "bspcore", "coordinator", "sea", "loads", "dayahead", "hil")


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields = {
            "time": to_iso(record.created),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            fields["exception"] = self.formatException(record.exc_info)
        return json.dumps(fields)


def log_as_a_daemon(log_format: LogFormat) -> None:
    """Log our own packages from INFO up, and all else, Python's warnings included, from WARNING up."""
    handler = logging.StreamHandler()
    if log_format is LogFormat.JSON:
        handler.setFormatter(_JsonFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s: %(message)s"))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    for package in _OUR_PACKAGES:
        logging.getLogger(package).setLevel(logging.INFO)
