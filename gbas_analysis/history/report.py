"""`gbas report`: brings a history up to what the recordings hold, and reads its figures."""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from gbas_analysis.history.figures import HistoryFigures, read_figures
from gbas_analysis.history.sources import Sources
from gbas_analysis.history.tasks import Task, process_task, unpacked
from gbas_analysis.replay.streams import Warn
from gbas_analysis.running import Runner
from gbas_core.errors import InputError
from lgf_service.performance import store
from lgf_service.performance.rows import RowBuilder
from lgf_service.performance.spans import utc_text

_UNNOTICED_S = 120.0


@dataclass(frozen=True, slots=True)
class Period:
    from_s: float = -math.inf  # Unix times
    to_s: float = math.inf


def figures_of(sources: Sources, period: Period, runner: Runner, warn: Warn) -> HistoryFigures:
    figures = _figures_of(sources, period, runner, warn)
    first, last = figures.summary["from_utc"], figures.summary["to_utc"]
    if (math.isfinite(period.from_s) and first > utc_text(period.from_s + _UNNOTICED_S)) or (
        math.isfinite(period.to_s) and last < utc_text(period.to_s - _UNNOTICED_S)
    ):
        warn(f"Of the time asked for, only {first} to {last} is known. The shares are of that.")
    return figures


def _figures_of(sources: Sources, period: Period, runner: Runner, warn: Warn) -> HistoryFigures:
    """The sources stay as they are: what the history lacks is added to a copy."""
    if sources.history and not sources.tasks:
        return read_figures(sources.history, period.from_s, period.to_s)
    with TemporaryDirectory() as folder:
        path = Path(folder) / "history.sqlite"
        if sources.history:
            with store.reading(sources.history) as database, closing(sqlite3.connect(path)) as copy:
                database.backup(copy)
        known_s = _add(path, sources.tasks, period, runner, warn)
        return read_figures(path, period.from_s, period.to_s, known_s=known_s)


def rebuild(path: Path, tasks: Sequence[Task], runner: Runner, warn: Warn) -> None:
    """Writes the time that the recordings cover again, and keeps the rest of the history."""
    try:
        if path.exists():
            with store.reading(path) as database:
                if (finding := database.execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
                    raise store.DamagedHistoryError(finding)
    except store.DamagedHistoryError:
        warn(f"{path} was damaged, and is now {store.set_aside(path).name}.")
    _add(path, tasks, Period(), runner, warn)


def _add(path: Path, tasks: Sequence[Task], period: Period, runner: Runner, warn: Warn) -> list[float]:
    """Returns times at which the station ran, also outside the period."""
    known_s = [file.first_s for task in tasks for files in task.files for file in files]
    days = [day for task in tasks for day in task.days(period.from_s, period.to_s)]
    builder: RowBuilder | None = None
    try:
        with closing(store.open_for_writing(path)) as database:
            for index, result in _in_order(runner.each(process_task, days, label="Processing the days")):
                known_s += result["seen_s"]
                for text in result["warnings"]:
                    warn(text)
                if builder is None or days[index].from_s != days[index - 1].to_s:  # another run
                    builder = RowBuilder(days[index].settings, builder.past() if builder else None)
                blocks = [(unpacked(minutes), events) for minutes, events in result["blocks"]]
                if blocks:
                    span_s = round(blocks[0][0].start_s[0], 3), round(blocks[-1][0].end_s[-1], 3)
                    store.write(database, [builder.add(*block) for block in blocks], span_s)
    except sqlite3.OperationalError as error:
        raise InputError(f"Cannot write {path}: {error}. Check the folder's permissions and the disk.") from None
    return known_s


def _in_order(results: Iterator[tuple[int, Any]]) -> Iterator[tuple[int, Any]]:
    """Each antenna's past grows day by day."""
    waiting, due = {}, 0
    for index, result in results:
        waiting[index] = result
        while due in waiting:
            yield due, waiting.pop(due)
            due += 1
