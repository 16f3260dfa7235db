"""The station's history, as the page's history view wants it."""

from pathlib import Path
from typing import Any

from gbas_core.errors import InputError
from testbed.dashboard.wording import satellites_text, span, why_text

_KINDS = {"signal": "its signals are weaker", "multipath": "it has more multipath", "slips": "it has more cycle slips"}


def past_view(path: Path, days: int) -> dict[str, Any]:
    """It blocks while it reads the file."""
    from gbas_analysis.history.figures import read_figures  # slow to import, and most pages never ask

    try:
        figures = read_figures(path, last_days=days)
    except InputError as error:
        return {"problem": str(error)}
    summary = figures.summary
    incidents = [_outage(one) for one in summary["outages"]]
    for one in summary["receiver_outages"]:
        incidents.append(_incident(one, "caution", f"Receiver {one['receiver']} not used", why_text(one["cause"])))
    for one in summary["ionosphere_episodes"]:
        cause = f"{satellites_text(one['satellites'])}; up to {one['peak_mm_s'] or 0:.0f} mm/s"
        incidents.append(_incident(one, "caution", "Ionosphere episode", cause))
    for one in summary["antenna_alarms"]:
        cause = _KINDS.get(one["kind"], one["kind"])
        incidents.append(_incident(one, "caution", f"Antenna {one['receiver']} alarm", cause))
    return {
        "summary": {key: summary[key] for key in ("from_utc", "to_utc", "uptime", "availability", "vpl_mean_m")},
        "tables": {name: figures.tables[name] for name in ("service", "antennas")},
        "incidents": sorted(incidents, key=lambda one: one["start_utc"]),
    }


def _outage(facts: dict[str, Any]) -> dict[str, str]:
    """Outages that are close together are listed as one, and the time between them was not lost."""
    lost_s, whole_s, cause = facts["unavailable_s"], facts["duration_s"], why_text(facts["cause"])
    if whole_s - lost_s >= 1:
        cause += f"; in several parts within {span(whole_s)}"
    return _incident(facts | {"duration_s": lost_s}, "bad", "Outage", cause)


def _incident(facts: dict[str, Any], level: str, title: str, cause: str) -> dict[str, str]:
    title = f"{title}, {span(facts['duration_s'])}"
    return {"start_utc": facts["start_utc"], "level": level, "title": title, "cause": cause}
