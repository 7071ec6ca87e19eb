"""Logging for the server and the worker."""

import logging
import re

# A patient's token is as good as a password, and a search names a patient.
_PRIVATE = re.compile(r"(?<=/p/)[^/\s\"]+|(?<=\?)[^\s\"]+")


class _AccessFilter(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        record.msg, record.args = _PRIVATE.sub("...", record.getMessage()), ()
        return True


def set_up(*, quiet: bool = False) -> None:
    level = logging.WARNING if quiet else logging.INFO
    logging.basicConfig(level=level, format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    logging.getLogger("alembic").setLevel(logging.WARNING)
    logging.getLogger("uvicorn.access").addFilter(_AccessFilter())
