"""A station's figures as a page, with each plot and its data also as a file."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_analysis.history.figures import HistoryFigures, Table
from gbas_analysis.replay.wording import count_text, percent_text
from gbas_analysis.reports.findings import Finding
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import INK, MODE_COLOURS, MODE_NAMES, MUTED, ORANGE, RED, SERIES, new_figure
from gbas_core.signals import MODES
from gbas_formats.ownership import Outputs
from gbas_formats.typed_values import duration_text
from lgf_service.performance.maths.antenna_health import ALARM_TEXTS
from lgf_service.performance.maths.tallies import BAND_DEG
from lgf_service.performance.spans import utc_text
from protocol.messages import reason_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_SHOWN = 50
_LISTS = {
    "days": ("date", "watched_s", "uptime", "availability", "vpl_mean_m", "vpl_max_m"),
    "outages": ("start_utc", "duration_s", "unavailable_s", "cause"),
    "receiver_outages": ("start_utc", "duration_s", "receiver", "cause"),
    "ionosphere_episodes": ("start_utc", "duration_s", "satellites", "peak_mm_s"),
    "antenna_alarms": ("start_utc", "duration_s", "receiver", "kind", "worst_db"),
}
_SIGNALS = {"cn0_dbhz": "C/N0 on L1, dB-Hz", "multipath_m": "Multipath, m", "slips_per_hour": "Slips per hour"}
_TABLES = ("service", "antennas", "elevation")

OUTPUTS = Outputs("report", "station days uptime", tuple(f"{name}.csv" for name in (*_LISTS, *_TABLES)))


def summary_text(summary: Mapping[str, Any]) -> str:
    counts = ", ".join(
        count_text(len(summary[name]), noun)
        for name, noun in (
            ("outages", "outage"),
            ("ionosphere_episodes", "ionosphere episode"),
            ("antenna_alarms", "antenna alarm"),
        )
    )
    lost = next(iter(summary["unavailable_s_by_cause"].items()), None)
    cause = f" The largest loss of service, {duration_text(lost[1])} in all: {reason_text(lost[0])}." if lost else ""
    return (
        f"Up {percent_text(summary['uptime'])} and available {percent_text(summary['availability'])} of the time "
        f"from {_when(summary['from_utc'])} to {_when(summary['to_utc'])} UTC.\n{counts}.{cause}"
    )


def write_report(figures: HistoryFigures, summary: Mapping[str, Any], folder: Path) -> None:
    for name, columns in _LISTS.items():
        _write_csv(folder / f"{name}.csv", {column: [item[column] for item in summary[name]] for column in columns})
    for name, table in figures.tables.items():
        times = {"time_utc": list(map(utc_text, table["time_s"]))} if "time_s" in table else {}
        _write_csv(folder / f"{name}.csv", times | {k: v for k, v in table.items() if k not in ("time_s", "end_s")})

    station = summary["station"]
    page = Page(f"Station report: {station['name']}", _user_text(station))

    def show(name: str, plot: Callable[[Table, Mapping[str, Any]], "Figure"], caption: str) -> None:
        page.figure(plot(figures.tables[name], summary), f"{caption} The data is in {name}.csv.")

    headline, detail = summary_text(summary).split("\n")
    page.answer(
        [
            Finding(
                headline, detail, "warning" if summary["antenna_alarms"] or summary["availability"] < 0.99 else "good"
            )
        ]
    )
    page.facts(
        {"Uptime": percent_text(summary["uptime"]), "Availability": percent_text(summary["availability"])}
        | {f"{MODE_NAMES[mode]} alone": percent_text(one) for mode, one in summary["availability_by_mode"].items()}
    )
    page.paragraph(
        "The station is up while it corrects enough satellites for a position. Availability is what the parked user "
        "would have had, computed from the station's broadcast, and each mode alone is that user held to one "
        "mode. An ionosphere episode is a period in which the delay changed faster than the monitor's threshold."
    )
    if summary["warnings"]:
        page.bullets(summary["warnings"])
    page.heading("Service")
    show("service", _service_plot, "Orange marks ionosphere episodes. The VPLs are means, the rates peaks.")
    _service_tables(page, summary)
    page.heading("Antennas")
    _antenna_tables(page, summary)
    page.heading("Trends", 3)
    show("antennas", _antennas_plot, "Means over the sky. Red marks alarms.")
    page.heading("By elevation", 3)
    show("elevation", _elevation_plot, "Means over the whole span.")
    page.write(folder / "report.html")


def _write_csv(path: Path, table: Table) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(table)
        for row in zip(*table.values(), strict=True):
            writer.writerow(" ".join(cell) if isinstance(cell, list) else cell for cell in row)


def _when(utc: str) -> str:
    return utc.replace("T", " ").removesuffix("Z")


def _user_text(station: Mapping[str, Any]) -> str:
    away_m = np.linalg.norm(np.mean(station["antennas_ecef_m"], 0) - station["user_ecef_m"])
    return (
        f"For a user parked {f'{away_m:,.0f} m from' if away_m >= 1 else 'at'} the station, with the error model "
        f"{station['user_error_model']} and a VAL of {station['val_m']:g} m. Times are UTC."
    )


def _spans(page: Page, summary: Mapping[str, Any], name: str, columns: Mapping[str, Callable[[Any], object]]) -> None:
    items = summary[name]
    if not items:
        page.paragraph("None.")
        return
    longest = sorted(items, key=lambda item: -item["duration_s"])[:_ROWS_SHOWN]
    rows = (
        [_when(item["start_utc"]), duration_text(item["duration_s"]), *(cell(item) for cell in columns.values())]
        for item in sorted(longest, key=lambda item: item["start_utc"])
    )
    caption = f"The {_ROWS_SHOWN} longest of {len(items):,}; all are in {name}.csv." * (len(items) > _ROWS_SHOWN)
    page.table(["Start", "Duration", *columns], rows, caption)


def _service_tables(page: Page, summary: Mapping[str, Any]) -> None:
    page.heading("Outages", 3)
    if causes := summary["unavailable_s_by_cause"]:
        page.table(["Cause", "Time lost"], ([reason_text(label), duration_text(s)] for label, s in causes.items()))
    cause = {"Cause": lambda item: reason_text(item["cause"])}
    _spans(page, summary, "outages", {"Time lost": lambda item: duration_text(item["unavailable_s"]), **cause})
    page.heading("Single receivers out of use", 3)
    _spans(page, summary, "receiver_outages", {"Receiver": lambda item: item["receiver"], **cause})
    page.heading("Ionosphere episodes", 3)
    columns = {
        "Satellites": lambda item: " ".join(item["satellites"]),
        "Peak, mm/s": lambda item: f"{item['peak_mm_s']:.0f}",
        "Available": lambda item: percent_text(item["service"]["availability"]),
        "DFree alone": lambda item: percent_text(item["service"]["availability_by_mode"]["dfree"]),
        "Largest VPL, m": lambda item: _number(item["service"]["vpl_max_m"], 1),
    }
    _spans(page, summary, "ionosphere_episodes", columns)
    page.heading("Days", 3)
    page.table(
        ["Date", "Watched", "Uptime", "Availability", "Mean VPL, m", "Outages", "Episodes", "Antenna alarms"],
        (
            [day["date"], duration_text(day["watched_s"]), percent_text(day["uptime"])]
            + [percent_text(day["availability"]), _number(day["vpl_mean_m"], 1)]
            + [len(day[name]) for name in ("outages", "ionosphere_episodes", "antenna_alarms")]
            for day in summary["days"]
        ),
    )


def _number(value: float | None, decimals: int) -> str | None:
    return None if value is None else f"{value:.{decimals}f}"


def _antenna_tables(page: Page, summary: Mapping[str, Any]) -> None:
    columns = _SIGNALS | {
        "horizontal_rms_m": "Horizontal RMS, m",
        "vertical_rms_m": "Vertical RMS, m",
        "vertical_max_m": "Largest vertical, m",
        "misleading_s": "Misleading, s",
    }
    page.table(
        ["Receiver", "In use", *columns.values()],
        (
            [one["receiver"], percent_text(one["in_use"] or 0), *(_number(one[name], 2) for name in columns)]
            for one in summary["antennas"]
        ),
        "The last four columns are real errors, from solving each antenna on the other receivers' corrections. That "
        "takes two receivers or more. A dash means not measured.",
    )
    page.heading("Alarms", 3)
    alarm = {
        "Receiver": lambda item: item["receiver"],
        "Finding": lambda item: ALARM_TEXTS.get(item["kind"], item["kind"]),
        "Worst, dB": lambda item: _number(item["worst_db"], 1),
    }
    _spans(page, summary, "antenna_alarms", alarm)


def _dates(unix_s: Sequence[float]) -> Any:
    return np.array(unix_s, float).astype("datetime64[s]")


def _finish_times(panels: Any, summary: Mapping[str, Any], shaded: str, colour: str) -> None:
    from matplotlib.dates import ConciseDateFormatter, date2num

    def day(utc: str) -> float:
        return float(date2num(np.datetime64(utc.removesuffix("Z"))))

    spans = [(day(item["start_utc"]), item["duration_s"] / 86_400) for item in summary[shaded]]
    for axes in panels:
        axes.broken_barh(spans, (0, 1), color=colour, alpha=0.18, transform=axes.get_xaxis_transform())
    first = day(summary["from_utc"])
    panels[-1].set(xlim=(first, max(day(summary["to_utc"]), first + 1e-4)), xlabel="UTC")
    panels[-1].xaxis.set_major_formatter(ConciseDateFormatter(panels[-1].xaxis.get_major_locator()))


def _key(axes: Any) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=6, frameon=False, borderaxespad=0)


def _service_plot(table: Table, summary: Mapping[str, Any]) -> "Figure":
    figure, panels = new_figure(3, height_in=6.5, sharex=True)
    shares, levels, rates = panels
    edges = _dates([*table["time_s"], table["end_s"][-1]])

    def steps(axes: Any, name: str, scale: float = 1, **style: Any) -> None:
        axes.step(edges, scale * np.array([*table[name], table[name][-1]], float), where="post", **style)

    steps(shares, "uptime", 100, color=MUTED, label="Up", linewidth=3, alpha=0.5)
    steps(shares, "auto_availability", 100, color=MODE_COLOURS["hybrid"], label="Available", linewidth=1)
    for mode in MODES:
        steps(levels, f"{mode}_vpl_m", color=MODE_COLOURS[mode], label=MODE_NAMES[mode], linewidth=1)
    val_m = summary["station"]["val_m"]
    levels.axhline(val_m, color=RED, linestyle="--", linewidth=1, label="VAL")
    steps(rates, "iono_rate_mm_s", color=INK, linewidth=0.8)
    shares.set(ylabel="Share of the time, %", ylim=(-3, 103))
    levels.set(ylabel="VPL, m", ylim=(0, min(levels.get_ylim()[1], 2.5 * val_m)))
    rates.set(ylabel="Ionosphere rate, mm/s", ylim=(0, None))
    _key(shares)
    _key(levels)
    _finish_times(panels, summary, "ionosphere_episodes", ORANGE)
    return figure


def _by_receiver(panels: Any, table: Table, x: Any, labels: Mapping[str, str], **style: Any) -> None:
    receivers = np.array(table["receiver"], int)
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values = np.array(table[name], float)
        for receiver in np.unique(receivers):
            own = receivers == receiver
            axes.plot(x[own], values[own], color=SERIES[receiver - 1], label=f"Receiver {receiver}", **style)
        axes.set(ylabel=label, ylim=(None if name == "cn0_dbhz" else 0, None))
        if not np.isfinite(values).any():
            axes.set_yticks([])
            axes.text(0.5, 0.5, "not measured", color=MUTED, ha="center", transform=axes.transAxes)


def _antennas_plot(table: Table, summary: Mapping[str, Any]) -> "Figure":
    labels = _SIGNALS | ({"vertical_rms_m": "Vertical error, m"} if len(summary["antennas"]) > 1 else {})
    figure, panels = new_figure(len(labels), height_in=1.8 * len(labels), sharex=True)
    middles_s = np.mean([table["time_s"], table["end_s"]], 0)
    _by_receiver(panels, table, _dates(middles_s.tolist()), labels, marker=".", markersize=3, linewidth=0.7)
    _key(panels[0])
    _finish_times(panels, summary, "antenna_alarms", RED)
    return figure


def _elevation_plot(table: Table, summary: Mapping[str, Any]) -> "Figure":
    figure, panels = new_figure(1, len(_SIGNALS), height_in=2.8, sharex=True)
    _by_receiver(panels, table, np.array(table["elevation_deg"]) + BAND_DEG / 2, _SIGNALS, marker=".")
    for axes in panels:
        axes.set(xlabel="Elevation, degrees", xlim=(0, 90), xticks=range(0, 91, 15))
    if table["receiver"]:
        panels[1].legend()
    return figure
