"""A station's figures as a page, with each plot and its data also as a file."""

import csv
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gbas_analysis.history.figures import HistoryFigures, Table
from gbas_analysis.history.findings import findings, lasting_text, left_out, start_text
from gbas_analysis.replay.wording import percent_text
from gbas_analysis.reports.page import Page
from gbas_analysis.reports.style import (
    GREEN,
    INK,
    MODE_COLOURS,
    MODE_NAMES,
    MUTED,
    ORANGE,
    RED,
    SERIES,
    key_above,
    length_axis,
    new_figure,
)
from gbas_core.arrays import spells
from gbas_core.signals import MODES
from gbas_formats.ownership import Outputs
from gbas_formats.typed_values import duration_text
from lgf_service.performance.maths.antenna_health import ALARM_TEXTS
from lgf_service.performance.maths.arrivals import FLIGHT_S, SPEED_M_S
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
_TABLES = ("service", "arrivals", "antennas", "elevation")

OUTPUTS = Outputs("report", "station days uptime", tuple(f"{name}.csv" for name in (*_LISTS, *_TABLES)))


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

    page.answer(findings(summary))
    page.facts(
        {"Uptime": percent_text(summary["uptime"]), "Availability": percent_text(summary["availability"])}
        | {f"{MODE_NAMES[mode]} alone": percent_text(one) for mode, one in summary["availability_by_mode"].items()}
    )
    page.bullets(summary["warnings"])
    page.left_out(left_out(summary))
    page.heading("Service")
    page.paragraph(
        "The station is up while it corrects enough satellites for a position. Availability is what the parked user "
        "would have had, and each mode alone is that user held to one mode. An arriving aircraft starts its filters "
        f"{FLIGHT_S:g} s before it lands at the same place, at {SPEED_M_S:g} m/s, and needs the service throughout its "
        "last minute. It measures only as often as the station did, so sparse data raise its VPL. An ionosphere "
        "episode is a period in which the delay changed faster than the monitor's threshold."
    )
    page.figure(
        _service_plot(figures.tables["service"], figures.tables["arrivals"], summary),
        "Shading marks ionosphere episodes. The lines are the parked user's mean VPLs, and break where a mode was "
        "unavailable for another reason than its VPL. The dots are the largest VPL in each arriving aircraft's last "
        "minute. The rate is the peak over all satellites, and its threshold is higher for a lower one. The data is "
        "in service.csv and arrivals.csv.",
    )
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
        [start_text(item), lasting_text(item), *(cell(item) for cell in columns.values())]
        for item in sorted(longest, key=lambda item: item["start_utc"])
    )
    caption = f"The {_ROWS_SHOWN} longest of {len(items):,}; all are in {name}.csv." * (len(items) > _ROWS_SHOWN)
    page.table(["Start", "Duration", *columns], rows, caption)


def _service_tables(page: Page, summary: Mapping[str, Any]) -> None:
    page.heading("Ionosphere episodes", 3)
    columns = {
        "Satellites": lambda item: " ".join(item["satellites"]),
        "Peak, mm/s": lambda item: f"{item['peak_mm_s']:.0f}",
        "Arrivals with service": lambda item: "{served} of {count}".format(**item["arrivals"]),
        "Their largest VPL, m": lambda item: _number(item["arrivals"]["vpl_max_m"], 2),
        "Parked, available": lambda item: percent_text(item["service"]["availability"]),
        "DFree alone": lambda item: percent_text(item["service"]["availability_by_mode"]["dfree"]),
        "Parked, largest VPL, m": lambda item: _number(item["service"]["vpl_max_m"], 2),
    }
    _spans(page, summary, "ionosphere_episodes", columns)
    page.heading("Outages", 3)
    if causes := summary["unavailable_s_by_cause"]:
        page.table(["Cause", "Time lost"], ([reason_text(label), duration_text(s)] for label, s in causes.items()))
    cause = {"Cause": lambda item: reason_text(item["cause"])}
    _spans(page, summary, "outages", {"Time lost": lambda item: duration_text(item["unavailable_s"]), **cause})
    page.heading("Single receivers out of use", 3)
    _spans(page, summary, "receiver_outages", {"Receiver": lambda item: item["receiver"], **cause})
    page.heading("Days", 3)
    page.table(
        ["Date", "Watched", "Uptime", "Availability", "Mean VPL, m", "Outages", "Episodes", "Antenna alarms"],
        (
            [day["date"], duration_text(day["watched_s"]), percent_text(day["uptime"])]
            + [percent_text(day["availability"]), _number(day["vpl_mean_m"], 2)]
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


def _service_plot(table: Table, arrivals: Table, summary: Mapping[str, Any]) -> "Figure":
    figure, (strips, levels, rates) = new_figure(3, height_in=6.8, sharex=True, height_ratios=(2, 4, 2.5))
    edges = _dates([*table["time_s"], table["end_s"][-1]])
    _strips(strips, table, edges)

    def steps(axes: Any, values: Any, **style: Any) -> None:
        axes.step(edges, np.append(values, values[-1]), where="post", **style)

    val_m = summary["station"]["val_m"]
    top_m, drawn_m = 2 * val_m, []
    for mode in MODES:
        vpl_m, share = (np.array(table[f"{mode}_{name}"], float) for name in ("vpl_m", "availability"))
        drawn_m.append(np.minimum(np.where((share >= 0.5) | (vpl_m > val_m), vpl_m, np.nan), top_m))
        steps(levels, drawn_m[-1], color=MODE_COLOURS[mode], label=MODE_NAMES[mode], linewidth=1)
    arrival_m, served = np.fmin(np.array(arrivals["vpl_m"], float), top_m), np.array(arrivals["reason"], str) == "ok"
    for chosen, marker, colour, label in ((served, ".", INK, "Arrival"), (~served, "x", RED, "Arrival, no service")):
        if chosen.any():
            levels.plot(
                _dates(arrivals["time_s"])[chosen], arrival_m[chosen], marker, color=colour, label=label, clip_on=False
            )
    levels.axhline(val_m, color=RED, linestyle="--", linewidth=1, label="VAL")
    levels.set_ylabel("VPL, m")
    length_axis(levels, top_m, np.concatenate(drawn_m))
    steps(rates, np.array(table["iono_rate_mm_s"], float), color=INK, linewidth=0.8, label="Peak rate")
    limits_mm_s = summary["station"].get("iono_rate_limits_mm_s", ())  # the first histories do not say
    for limit_mm_s, style, where in zip(limits_mm_s, (":", "--"), ("zenith", "mask"), strict=False):
        rates.axhline(limit_mm_s, color=RED, linestyle=style, linewidth=1, label=f"Threshold at the {where}")
    rates.set(ylabel="Ionosphere rate, mm/s", ylim=(0, None))
    for axes in (strips, levels, rates):
        key_above(axes)
    _finish_times((levels, rates), summary, "ionosphere_episodes", ORANGE)
    return figure


def _strips(axes: Any, table: Table, edges: Any) -> None:
    """When the station was up, and when the parked user had service. Edges keep a single minute visible."""
    from matplotlib.dates import date2num

    rows = {"Up": "uptime", "Available": "auto_availability"}
    rows |= {f"{MODE_NAMES[mode]} alone": f"{mode}_availability" for mode in MODES}
    days = date2num(edges)
    for row, name in enumerate(rows.values()):
        share = np.array(table[name], float)
        states = (
            (share == 1, GREEN, "Throughout"),
            ((share > 0) & (share < 1), ORANGE, "Partly"),
            (share == 0, RED, "Not at all"),
        )
        for held, colour, label in states:
            ends = days[spells(held)]
            if len(ends):
                spans = np.column_stack((ends[:, 0], ends[:, 1] - ends[:, 0]))
                axes.broken_barh(spans, (row - 0.35, 0.7), color=colour, linewidth=0.5, label=label)
    axes.set(ylim=(len(rows) - 0.5, -0.5), yticks=range(len(rows)), yticklabels=list(rows))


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
    key_above(panels[0])
    _finish_times(panels, summary, "antenna_alarms", RED)
    return figure


def _elevation_plot(table: Table, summary: Mapping[str, Any]) -> "Figure":
    figure, panels = new_figure(1, len(_SIGNALS), height_in=2.8, sharex=True)
    _by_receiver(panels, table, np.array(table["elevation_deg"]) + BAND_DEG / 2, _SIGNALS, marker=".")
    for axes in panels:
        axes.set(xlabel="Elevation, degrees", xlim=(0, 90), xticks=range(0, 91, 15))
    if table["receiver"]:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper left", ncols=4, frameon=False)
    return figure
