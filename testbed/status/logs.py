"""Logs as text or as JSON, one record a line. Status lines go to standard output, and the rest to standard error."""

import io
import json
import logging
import queue
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from enum import StrEnum
from logging.handlers import QueueHandler, QueueListener
from threading import Thread
from typing import Annotated

import typer

from gbas_formats.text import printable

_WAITING_LINES = 1000
_LAST_LINES_S = 2.0

status_log = logging.getLogger("gbas.status")


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


LogOption = Annotated[LogFormat, typer.Option("--log", help="The form of log and status lines.")]


def _moment(record: logging.LogRecord) -> datetime:
    return datetime.fromtimestamp(record.created, UTC)


class TextFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = f"{record.levelname}: " if record.levelno >= logging.WARNING else ""
        line = f"{_moment(record):%Y-%m-%dT%H:%M:%SZ} {level}{printable(record.getMessage())}"
        return f"{line}\n{self.formatException(record.exc_info)}" if record.exc_info else line


class JsonFormatter(logging.Formatter):
    """A record's `extra={"fields": {...}}` becomes members of its object."""

    def format(self, record: logging.LogRecord) -> str:
        entry = {
            "time": _moment(record).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry | getattr(record, "fields", {}))


def start_logs(form: str, handler: logging.Handler | None = None) -> None:
    """`handler` takes the place of standard error."""
    formatter = JsonFormatter() if form == LogFormat.JSON else TextFormatter()
    logging.raiseExceptions = False  # a closed pipe or a full disk is no reason for a traceback at every line
    logging.captureWarnings(True)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot encode must not lose the line
    status_log.propagate = False
    outputs = {logging.root: handler or logging.StreamHandler(), status_log: logging.StreamHandler(sys.stdout)}
    for logger, output in outputs.items():
        output.setFormatter(formatter)
        logger.handlers[:] = [output]
        logger.setLevel(logging.INFO)
    logging.getLogger("aiohttp").setLevel(logging.WARNING)


class _Unformatted(QueueHandler):
    def prepare(self, record: logging.LogRecord) -> logging.LogRecord:
        return record  # the outputs have their own formatters

    def handleError(self, record: logging.LogRecord) -> None:
        """The queue is full, and the line is dropped."""


@contextmanager
def logs_in_background(logger: logging.Logger) -> Iterator[None]:
    """A terminal that is paused, or a pipe that nobody reads, then costs log lines and not corrections."""
    lines: queue.Queue[logging.LogRecord] = queue.Queue(_WAITING_LINES)
    outputs, logger.handlers = logger.handlers, [_Unformatted(lines)]
    listener = QueueListener(lines, *outputs)

    def drain() -> None:
        lines.join()
        listener.stop()

    listener.start()
    try:
        yield
    finally:
        logger.handlers = outputs
        ending = Thread(target=drain, daemon=True)  # a blocked output must not prevent the exit
        ending.start()
        ending.join(_LAST_LINES_S)
