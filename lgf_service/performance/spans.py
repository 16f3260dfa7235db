"""Spans of time and ionosphere episodes, as the station's status and its report state them."""

import sqlite3
from datetime import UTC, datetime
from typing import Any

from gbas_core.gps_time import DAY_S
from lgf_service.performance.maths.episodes import QUIET_S, Disturbance, grouped


def utc_text(unix_s: float) -> str:
    return f"{datetime.fromtimestamp(round(unix_s), UTC):%Y-%m-%dT%H:%M:%SZ}"


def span_facts(start_s: float, end_s: float) -> dict[str, Any]:
    return {"start_utc": utc_text(start_s), "duration_s": round(end_s - start_s, 2)}


def episode_facts(episode: Disturbance) -> dict[str, Any]:
    facts = {"satellites": sorted(episode.satellites), "peak_mm_s": episode.peak_mm_s}
    return span_facts(episode.start_s, episode.end_s) | facts


def read_disturbances(database: sqlite3.Connection, from_s: float, to_s: float) -> list[Disturbance]:
    """Those that reach into the span, whole unless they last beyond it by more than a day."""
    rows = database.execute(
        "SELECT time_s, end_s, satellites, peak_mm_s, alarm_s FROM ionosphere_alarms "
        "WHERE time_s >= ? AND time_s < ? ORDER BY time_s",
        (from_s - DAY_S - QUIET_S, to_s + DAY_S),
    )
    groups = grouped(Disturbance(start, end, frozenset(names.split()), *rest) for start, end, names, *rest in rows)
    return [one for one in groups if one.end_s > from_s and one.start_s < to_s]
