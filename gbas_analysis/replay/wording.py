"""Times, shares, lengths and counts as messages and reports write them."""

import math
from collections.abc import Mapping
from typing import Any

from gbas_core.gps_time import from_week, to_utc


def time_text(time_s: float) -> str:
    return f"{to_utc(round(time_s)):%Y-%m-%d %H:%M:%S}"


def clock_text(time_s: float) -> str:
    return time_text(time_s)[11:]


def time_of(figures: Mapping[str, Any]) -> float:
    """The GPS time of an entry in a summary."""
    return float(from_week(figures["gps_week"], figures["tow_s"]))


def span_text(first_s: float, last_s: float) -> str:
    first, last = time_text(first_s), time_text(last_s)
    return f"{first} to {last[11:] if first[:10] == last[:10] else last} UTC"


def percent_text(share: float) -> str:
    """Rounded, but 100% means every epoch and 0% none."""
    text = f"{share:.1%}"
    return {"0.0%": "<0.1%", "100.0%": ">99.9%"}.get(text, text) if 0 < share < 1 else text


def number_text(length_m: float) -> str:
    """A length in metres, to the millimetre where it is small."""
    return f"{length_m:z.{3 if abs(length_m) < 0.1 else 2}f}"


def metres_text(length_m: float) -> str | None:
    return f"{number_text(length_m)} m" if math.isfinite(length_m) else None


def count_text(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"
