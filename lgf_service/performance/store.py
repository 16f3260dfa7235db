"""The history file: SQLite in WAL mode. docs/history.md describes its tables."""

import json
import sqlite3
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from gbas_core.errors import InputError
from lgf_service.performance.maths.parked import CHOICES

VERSION = 1
_APPLICATION_ID = int.from_bytes(b"GBAS")
_MAGIC = b"SQLite format 3\0"

AVAILABLE = [f"{choice}_available_s" for choice in CHOICES]
VPL = [f"{choice}_vpl_m" for choice in CHOICES]
_SIGNALS = ["cn0_dbhz", "second_cn0_dbhz", "multipath_m", "slips_per_hour"]

# Each table's key, and its other columns. A row that is written again replaces the one with its key.
TABLES = {
    "service": (
        ["time_s"],
        ["end_s", "started", "up_s", *AVAILABLE, *VPL, "vpl_max_m", "satellites", "iono_rate_mm_s", "out_from_s",
         "out_to_s", "reason"],
    ),
    "arrivals": (["time_s"], ["reason", "mode", "vpl_m"]),
    "satellites": (["time_s", "satellite"], ["elevation_deg", "visible_s", "corrected_s", "iono_rate_mm_s"]),
    "antennas": (
        ["time_s", "receiver"],
        ["span_s", "in_use_s", *_SIGNALS, "over_others_db", "solved_s", "horizontal_rms_m", "vertical_rms_m",
         "vertical_max_m", "misleading_s"],
    ),
    "antenna_bands": (["time_s", "receiver", "elevation_deg"], ["tracked_s", *_SIGNALS]),
    "antenna_alarms": (["time_s", "receiver", "kind"], ["end_s", "worst_db"]),
    "ionosphere_alarms": (["time_s"], ["end_s", "satellites", "peak_mm_s", "alarm_s"]),
    "events": (
        ["time_s", "number"], ["action", "reason", "satellite", "receiver", "statistic", "threshold", "unit", "detail"]
    ),
    "notes": (["name"], ["json"]),
}  # fmt: skip
_TEXTS = {"reason", "mode", "satellite", "kind", "action", "unit", "detail", "name", "json"}

Rows = Mapping[str, Sequence[Sequence[Any]]]  # by table


class DamagedHistoryError(InputError):
    pass


def is_history(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_MAGIC)) == _MAGIC


def open_for_writing(path: Path) -> sqlite3.Connection:
    database = sqlite3.connect(path)
    try:
        with _diagnosed(path):
            if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                database.executescript(_schema())
            _check(database, path)
            if not has_table(database, "arrivals"):  # the first histories had none
                database.execute(_creation("arrivals"))
            database.execute("PRAGMA journal_mode = WAL")
    except BaseException:
        database.close()
        raise
    return database


def set_aside(path: Path) -> Path:
    """Make way for a new history, and keep the damaged one for `sqlite3 .recover`."""
    path = path.resolve()  # a symbolic link then leads to the new history
    names = (path.with_suffix(f".damaged-{number}.sqlite") for number in range(1, 1_000_000))
    aside = next(name for name in names if not name.exists())
    for suffix in ("", "-wal", "-shm"):
        if (part := Path(f"{path}{suffix}")).exists():
            part.rename(f"{aside}{suffix}")
    return aside


@contextmanager
def reading(path: Path) -> Iterator[sqlite3.Connection]:
    """One consistent view, also while a station writes."""
    # SQLite keeps the write-ahead log beside the file itself, and not beside a symbolic link to it.
    target = path.resolve()
    # Without a log there is no writer, so the file can be read without locks, and from a read-only disk.
    options = "mode=ro" if Path(f"{target}-wal").exists() else "immutable=1"
    try:
        with _diagnosed(path), closing(sqlite3.connect(f"{target.as_uri()}?{options}", uri=True)) as database:
            database.execute("BEGIN")
            _check(database, path)
            yield database
    except sqlite3.OperationalError as error:
        raise InputError(f"Cannot read the history {path}: {error}. Check the path and its permissions.") from None


def write(
    database: sqlite3.Connection, batches: Iterable[Rows], replacing_s: tuple[float, float] | None = None
) -> None:
    """Writes in one transaction. The rows within the span `replacing_s` are deleted first."""
    span = {"from": replacing_s[0], "to": replacing_s[1]} if replacing_s else {}
    with database:
        for table in TABLES.keys() - {"notes"} if replacing_s else ():
            within = "time_s >= :from AND time_s < :to" + (" AND end_s <= :to" if table == "service" else "")
            database.execute(f"DELETE FROM {table} WHERE {within}", span)
        for table, rows in (item for batch in batches for item in batch.items()):
            database.executemany(_insertion(table), rows)
    # A hard link or a copy of the file comes without the log, so the rows are moved into the file at once.
    database.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _insertion(table: str) -> str:
    key, others = TABLES[table]
    marks, updates = ", ".join("?" * len(key + others)), ", ".join(f"{name} = excluded.{name}" for name in others)
    # A file that is played again may be stopped sooner. Its last, short minute must not cut a hole into the first run.
    longer = "WHERE excluded.end_s >= end_s" if table == "service" else ""
    return (
        f"INSERT INTO {table} ({', '.join(key + others)}) VALUES ({marks}) "
        f"ON CONFLICT ({', '.join(key)}) DO UPDATE SET {updates} {longer}"
    )


def note(database: sqlite3.Connection, name: str) -> Any:
    row = database.execute("SELECT json FROM notes WHERE name = ?", (name,)).fetchone()
    return json.loads(row[0]) if row else None


def has_table(database: sqlite3.Connection, table: str) -> bool:
    return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = ?", (table,)).fetchone())


def _creation(table: str) -> str:
    def declared(name: str) -> str:
        return (
            f"{name} {'TEXT' if name in _TEXTS or (table, name) == ('ionosphere_alarms', 'satellites') else 'NUMERIC'}"
        )

    key, others = TABLES[table]
    columns = ", ".join(map(declared, key + others))
    return f"CREATE TABLE {table} ({columns}, PRIMARY KEY ({', '.join(key)})) WITHOUT ROWID;"


def _schema() -> str:
    tables = " ".join(map(_creation, TABLES))
    return f"BEGIN; {tables} PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = {VERSION}; COMMIT;"


def _check(database: sqlite3.Connection, path: Path) -> None:
    if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        raise DamagedHistoryError(f"The history {path} is empty. `gbas report RECORDING --rebuild` makes it again.")
    if database.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION_ID:
        raise InputError(f"{path} is a database, but no station's history. Name history.sqlite in a recording.")
    if database.execute("PRAGMA user_version").fetchone()[0] > VERSION:
        raise InputError(f"{path} is of a later version than {VERSION}. Upgrade gbas-testbed to use this history.")


@contextmanager
def _diagnosed(path: Path) -> Iterator[None]:
    try:
        yield
    except sqlite3.DatabaseError as error:
        if is_damage(error):
            raise DamagedHistoryError(
                f"The history {path} is damaged ({error}). `gbas report RECORDING --rebuild` sets it aside and makes "
                "a new one from the recordings."
            ) from None
        raise


def is_damage(error: sqlite3.Error) -> bool:
    return getattr(error, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
